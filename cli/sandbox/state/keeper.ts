import type { OpenBankingDcr } from '../../../plugins/index.ts';
import { takingTurns } from '../../../src/storage/turns.ts';
import { KEPT_FILE, saveInFolder } from './folder.ts';
import { type State, unusable, writeKept } from './state.ts';

/** Keeps the state on disk for `--keep`. Redis and Postgres keep their own clients, and those in memory are exported. */
export class Keeper {
  readonly #state: State;
  readonly #isInMemory: boolean;
  readonly #inTurn = takingTurns();
  #applications: OpenBankingDcr['applications'] | undefined;

  constructor(state: State, isInMemory: boolean) {
    this.#state = state;
    this.#isInMemory = isInMemory;
  }

  /** Brings the kept clients back. Until it has, nothing is saved, as that would lose them. */
  async start({ applications }: OpenBankingDcr): Promise<void> {
    const { refused } = await applications.import(this.#isInMemory ? this.#state.records : [], { restore: true });
    if (refused[0]) throw unusable(`a client in it is refused. ${refused[0].description.replace(/\.$/, '')}`);
    await saveInFolder();
    this.#applications = applications;
    await this.save();
  }

  save(): Promise<void> {
    return this.#inTurn(KEPT_FILE, async () => {
      if (!this.#applications) return;
      if (this.#isInMemory) {
        const records: unknown[] = [];
        for await (const record of this.#applications.export()) records.push(record);
        this.#state.records = records;
      }
      writeKept(this.#state);
    });
  }
}

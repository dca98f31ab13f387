import type { OpenBankingDcr } from '../../plugins/index.ts';
import { takingTurns } from '../../src/tasks.ts';
import { KEPT_FILE, saveInFolder } from './folder.ts';
import { keptFileError, type State, writeKept } from './state.ts';

/** Saves the state to disk for `--keep`. Clients are saved too if they are in memory, and not in Redis or Postgres. */
export class Keeper {
  readonly #state: State;
  readonly #isInMemory: boolean;
  readonly #inTurn = takingTurns();
  #applications: OpenBankingDcr['applications'] | undefined;

  constructor(state: State, isInMemory: boolean) {
    this.#state = state;
    this.#isInMemory = isInMemory;
  }

  /** Restores the kept clients. `save` does nothing until then, since it would overwrite them with an empty list. */
  async start({ applications }: OpenBankingDcr): Promise<void> {
    const { refused } = await applications.import(this.#isInMemory ? this.#state.records : [], { restore: true });
    if (refused[0]) throw keptFileError(`a client in it is refused. ${refused[0].description.replace(/\.$/, '')}`);
    await saveInFolder();
    this.#applications = applications;
    await this.save();
  }

  save(): Promise<void> {
    return this.#inTurn(KEPT_FILE, async () => {
      if (!this.#applications) return;
      if (this.#isInMemory) {
        const records: unknown[] = [];
        // The sandbox's consents end with its process.
        for await (const record of this.#applications.export()) if (record.type !== 'consent') records.push(record);
        this.#state.records = records;
      }
      writeKept(this.#state);
    });
  }
}

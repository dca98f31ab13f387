import type { Check } from '../../src/domain/refusal.ts';
import { readInputs } from './inputs.ts';
import { judge, type Report } from './judge.ts';

const ASKS: Record<Check, string> = {
  certificate: 'the transport certificate is trusted',
  body: 'the body is a JWS of at most 64 KiB',
  issuer: 'the statement names a known directory',
  statement: 'that directory signed the statement',
  approval: 'the organisation is active and has a role',
  listing: 'the keystore lists the certificate',
  signature: 'a keystore key signed the request',
  claims: 'iss, aud, exp, iat and jti are right',
  metadata: 'the client metadata is allowed',
  policy: "the bank's policy and client limit allow it",
  replay: 'the jti is new',
};

const EXIT_CODES = { accepted: 0, refused: 1, undecided: 3 };

function print({ verdict, at, checks, refusal, mistakes = [] }: Report): void {
  for (const { number, check, result } of checks) {
    console.log(
      `${String(number).padStart(2)} ${check.padEnd(12)}${ASKS[check].padEnd(45)}${result === 'failed' ? 'FAILED' : result}`,
    );
  }
  if (refusal) {
    console.log(
      `\n${verdict === 'refused' ? 'Refused' : 'Undecided'} at ${at}: ${refusal.status} ${refusal.error}\n${refusal.description}`,
    );
    if (mistakes.length > 1)
      console.log('\nThe bank answers with the first mistake alone. The metadata has these too:');
    for (const { description } of mistakes.slice(1)) console.log(`- ${description}`);
  } else {
    console.log(
      `\nAccepted at ${at}, as far as can be told here. Only the live bank knows checks 10 and 11,\n` +
        'and whether its provider offers every algorithm, method and grant that its options allow.',
    );
  }
}

export async function explain(args: string[]): Promise<number> {
  const inputs = await readInputs(args);
  const report = await judge(inputs);
  if (inputs.json) console.log(JSON.stringify(report, null, 2));
  else print(report);
  return EXIT_CODES[report.verdict];
}

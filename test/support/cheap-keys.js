// An RSA key takes some 170 ms to generate, and the tests need hundreds. Once this is loaded, `generateKeyPair` makes each
// 2048-bit key from a pair of primes that no earlier key had. They all differ, and work as
// any other, but whoever has two of them may be able to factor both.
import crypto from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import { join } from 'node:path';
import { isDeepStrictEqual, promisify } from 'node:util';
import { sharedFolder } from './shared.js';

const EXPONENT = 65_537n;

function inverse(value, modulus) {
  let [remainder, nextRemainder, factor, nextFactor] = [modulus, value % modulus, 0n, 1n];
  while (nextRemainder) {
    const quotient = remainder / nextRemainder;
    [remainder, nextRemainder] = [nextRemainder, remainder - quotient * nextRemainder];
    [factor, nextFactor] = [nextFactor, factor - quotient * nextFactor];
  }
  return (factor + modulus) % modulus;
}

function base64url(number) {
  const hex = number.toString(16);
  return Buffer.from(hex.length % 2 ? `0${hex}` : hex, 'hex').toString('base64url');
}

function keyOf(p, q) {
  const d = inverse(EXPONENT, (p - 1n) * (q - 1n));
  const numbers = { n: p * q, e: EXPONENT, d, p, q, dp: d % (p - 1n), dq: d % (q - 1n), qi: inverse(q, p) };
  const members = Object.entries(numbers).map(([name, number]) => [name, base64url(number)]);
  return crypto.createPrivateKey({ format: 'jwk', key: { kty: 'RSA', ...Object.fromEntries(members) } });
}

/** OpenSSL sets a prime's top two bits, so the product of two has all 2048. */
function newPrime() {
  const prime = crypto.generatePrimeSync(1024, { bigint: true });
  return prime % EXPONENT === 1n ? newPrime() : prime;
}

/** Every process of a run starts with these, and pairs them only with primes of its own. */
export function sharedPrimes() {
  const folder = sharedFolder('primes', (draft) =>
    writeFileSync(join(draft, 'list'), Array.from({ length: 8 }, newPrime).join()),
  );
  return readFileSync(join(folder, 'list'), 'utf8').split(',').map(BigInt);
}

function* keys() {
  for (const primes = sharedPrimes(); ; ) {
    const prime = newPrime();
    for (const earlier of primes) yield keyOf(prime, earlier);
    primes.push(prime);
  }
}

const supply = keys();
const real = crypto.generateKeyPair;
crypto.generateKeyPair = Object.assign((...args) => real(...args), {
  async [promisify.custom](...args) {
    if (!isDeepStrictEqual(args, ['rsa', { modulusLength: 2048 }])) return promisify(real)(...args);
    const privateKey = supply.next().value;
    return { privateKey, publicKey: crypto.createPublicKey(privateKey) };
  },
});
syncBuiltinESMExports();

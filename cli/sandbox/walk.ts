import type { SandboxTpp } from '../../src/testing/index.ts';
import { type JsonObject, messageOf } from '../../src/text.ts';
import { discover } from './calls.ts';

/** Takes a TPP through a client's whole life, printing each step. Says whether all of them worked. */
export async function walk(tpp: SandboxTpp, issuer: string): Promise<boolean> {
  let name = 'discover';
  async function step(
    next: string,
    run: () => Promise<JsonObject>,
    say: (body: JsonObject) => string,
  ): Promise<JsonObject> {
    name = next;
    const body = await run();
    console.log(`  ok      ${name.padEnd(10)}${say(body)}`);
    return body;
  }

  try {
    const calls = await discover(tpp, issuer);
    console.log(`  ok      ${name.padEnd(10)}200  ${calls.registrationEndpoint}`);
    const client = await step(
      'register',
      calls.register,
      (body) => `201  client_id ${body.client_id}, scope "${body.scope}"`,
    );
    const token = await step(
      'token',
      () => calls.token(client, 'accounts'),
      (body) => `200  by private_key_jwt, scope "${body.scope}", bound to the transport certificate`,
    );
    await step(
      'read',
      () => calls.manage('GET', client, token, 200),
      (body) => `200  "${body.software_client_name}" of ${body.org_name}`,
    );
    await step(
      'update',
      () => calls.manage('PUT', client, token, 200, { scope: 'accounts' }),
      (body) => `200  scope is now "${body.scope}"`,
    );
    await step(
      'delete',
      () => calls.manage('DELETE', client, token, 204),
      () => '204',
    );
    await step(
      'gone',
      () => calls.manage('GET', client, token, 401),
      (body) => `401  ${body.error}: the token ended with the client`,
    );
    return true;
  } catch (error) {
    console.log(`  FAILED  ${name.padEnd(10)}${messageOf(error)}`);
    return false;
  }
}

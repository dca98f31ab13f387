import type { Configuration } from 'oidc-provider';
import { type IssuerVerdict, judgeIssuer } from '../src/applications/judge-issuer.ts';
import { storedClients } from '../src/applications/transfer/export.ts';
import { faultsOf } from '../src/applications/transfer/restore.ts';
import { epoch } from '../src/time.ts';
import { installationOf } from './adapter.ts';
import { withValidation } from './transfer.ts';

interface Surveyed {
  readonly clientId: string;
  /** The reasons why the configuration would refuse some or all of the client's calls. */
  readonly faults: readonly string[];
  /** Absent if the client's certificate is not known. */
  readonly issuer: IssuerVerdict | undefined;
}

const HIDDEN = "The client's id is that of one of the provider's clients, which is served in its place, unchecked.";

/** For `doctor`: checks every TPP's client against a configuration that `configure` returned. */
export async function* surveyClients({ adapter }: Configuration): AsyncGenerator<Surveyed> {
  const installation = installationOf(Reflect.apply(Object(adapter), undefined, ['Client']));
  if (!installation) return;
  const rules = withValidation(installation);
  for await (const { payload, certificate } of storedClients(installation.registry)) {
    const clientId = payload.client_id;
    const issuer =
      certificate &&
      (await judgeIssuer(certificate, installation.tokenCertificates, installation.trust.anchors, epoch()));
    yield {
      clientId,
      issuer,
      faults: installation.staticClientIds.has(clientId) ? [HIDDEN] : faultsOf(payload, rules),
    };
  }
}

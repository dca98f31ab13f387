import * as asn1js from 'asn1js';
import * as pkijs from 'pkijs';
import { epoch } from '../../time.ts';
import { type Certificate, readCertificate, toPkijs } from '../certificates/certificate.ts';
import { generalFault } from '../certificates/chain.ts';
import { decodeCertificate, isSignedBy } from '../certificates/encoded.ts';
import type { Download } from '../http/download.ts';
import { checkDates, isSignatureOf, type Status } from './status.ts';

const MAX_BYTES = 64 * 1024;
const OCSP_SIGNING = '1.3.6.1.5.5.7.3.9';
const GOOD = 0;
const REVOKED = 1;

function parseResponse(body: Buffer): pkijs.BasicOCSPResponse {
  let status = -1;
  try {
    const { responseStatus, responseBytes } = pkijs.OCSPResponse.fromBER(new Uint8Array(body));
    status = responseStatus.valueBlock.valueDec;
    if (status === 0 && responseBytes?.responseType === pkijs.id_PKIX_OCSP_Basic) {
      return pkijs.BasicOCSPResponse.fromBER(new Uint8Array(responseBytes.response.valueBlock.valueHexView));
    }
  } catch {
    // Reported below.
  }
  throw new Error(status > 0 ? `the responder declined with status ${status}` : 'it is not an OCSP response');
}

/** RFC 6960 section 4.2.2.2: the CA itself, or a responder that the CA appointed for OCSP. No other certificate. */
function checkSigner(response: pkijs.BasicOCSPResponse, issuer: Certificate): void {
  const appointed = (response.certs ?? [])
    .map((certificate) => decodeCertificate(new Uint8Array(certificate.toSchema().toBER())))
    .filter((responder) => isSignedBy(responder, issuer))
    .map(readCertificate)
    .filter(
      (responder) =>
        responder.extendedKeyUsage?.includes(OCSP_SIGNING) &&
        responder.hasStrongSignature &&
        !generalFault(responder, epoch()),
    );
  const { tbsResponseData, signature, signatureAlgorithm } = response;
  for (const signer of [issuer, ...appointed]) {
    if (isSignatureOf(signer, tbsResponseData.tbsView, signature, signatureAlgorithm)) return;
  }
  throw new Error('it is signed by neither the CA nor a responder that the CA appointed');
}

/** Asks a responder about one certificate. Throws the reason where the answer cannot be relied on. */
export async function askOcsp(
  download: Download,
  url: string,
  certificate: Certificate,
  issuer: Certificate,
): Promise<Status> {
  // SHA-1 here only names the certificate, and is the one hash that every responder knows (RFC 5019 section 2.1.1).
  const id = await pkijs.CertID.create(toPkijs(certificate), {
    hashAlgorithm: 'SHA-1',
    issuerCertificate: toPkijs(issuer),
  });
  const request = new pkijs.OCSPRequest();
  request.tbsRequest.requestList = [new pkijs.Request({ reqCert: id })];
  const post = { type: 'application/ocsp-request', body: new Uint8Array(request.toSchema(true).toBER()) };

  const response = parseResponse(
    await download(url, { maxBytes: MAX_BYTES, accept: 'application/ocsp-response', allowHttp: true, post }),
  );
  checkSigner(response, issuer);

  const single = response.tbsResponseData.responses.find(({ certID }) => certID.isEqual(id));
  if (!single) throw new Error('it is about another certificate');
  const dates = checkDates(single.thisUpdate, single.nextUpdate);
  const status: asn1js.BaseBlock = single.certStatus;
  if (status.idBlock.tagNumber === GOOD) return { ...dates, revokedAt: undefined };
  if (status.idBlock.tagNumber !== REVOKED) throw new Error('the responder does not know the certificate');
  const time = status instanceof asn1js.Constructed ? status.valueBlock.value[0] : undefined;
  return { ...dates, revokedAt: time instanceof asn1js.GeneralizedTime ? epoch(time.toDate()) : dates.issuedAt };
}

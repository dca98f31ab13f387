import { createServer } from 'node:https';
import { buffer } from 'node:stream/consumers';

/**
 * An AWS API Gateway HTTP API with mutual TLS, in payload format 2.0. As the real one, it joins a repeated header with
 * commas, passes on whatever headers the caller sent, and gives the caller's own address.
 */
export function gateway(tls, handlerFor, sourceIp = '203.0.113.7') {
  return createServer(tls, async (request, response) => {
    const [rawPath, rawQueryString = ''] = request.url.split('?');
    const clientCertPem = request.socket.getPeerX509Certificate()?.toString();
    const event = {
      version: '2.0',
      rawPath,
      rawQueryString,
      headers: Object.fromEntries(Object.entries(request.headersDistinct).map(([name, all]) => [name, all.join(',')])),
      requestContext: {
        http: { method: request.method, path: rawPath, sourceIp },
        ...(clientCertPem && { authentication: { clientCert: { clientCertPem } } }),
      },
      body: (await buffer(request)).toString('base64'),
      isBase64Encoded: true,
    };
    const { statusCode, headers, body, isBase64Encoded } = await handlerFor(rawPath)(event, {});
    response.writeHead(statusCode, headers).end(Buffer.from(body, isBase64Encoded ? 'base64' : 'utf8'));
  });
}

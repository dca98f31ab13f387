/**
 * For `https.createServer`: the TLS versions and ciphers that FAPI 1.0 Advanced allows (section 8.5), and a request for
 * the caller's certificate. Browsers bring none, and the plugin judges a TPP's, so the listener refuses nobody.
 * On TLS 1.2 these ciphers need an RSA server certificate.
 *
 * @example
 * createServer({ ...openBankingTls, cert, key, ca }, provider.callback());
 */
export const openBankingTls: {
  readonly minVersion: 'TLSv1.2';
  readonly ciphers: string;
  readonly requestCert: true;
  readonly rejectUnauthorized: false;
} = Object.freeze({
  minVersion: 'TLSv1.2',
  ciphers: [
    'TLS_AES_256_GCM_SHA384',
    'TLS_CHACHA20_POLY1305_SHA256',
    'TLS_AES_128_GCM_SHA256',
    'ECDHE-RSA-AES128-GCM-SHA256',
    'ECDHE-RSA-AES256-GCM-SHA384',
  ].join(':'),
  requestCert: true,
  rejectUnauthorized: false,
});

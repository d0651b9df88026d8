// Why the CLI cannot reach a hub, in words that say what to change.
import { connect } from 'node:tls';
import { codeOf } from '../wire/errors.js';

const PROBE_TIMEOUT_MS = 2000;
/** How OpenSSL's versions report an answer that is not TLS at all. */
const NOT_TLS = /wrong[ _]version[ _]number|packet[ _]length[ _]too[ _]long/i;
/** A TLS server hangs up on plain text, or answers with an alert, which is not HTTP. */
const HUNG_UP = /^(UND_ERR_SOCKET|ECONNRESET|EPIPE|HPE_)/;

/** This probe sends no request, so the certificate need not be trusted. */
function speaksTls({ hostname, port }: URL): Promise<boolean> {
  const host = hostname.replace(/^\[(.*)\]$/, '$1');
  const socket = connect({ host, port: Number(port || 80), rejectUnauthorized: false, timeout: PROBE_TIMEOUT_MS });
  return new Promise<boolean>((resolve) => {
    socket.on('secureConnect', () => resolve(true));
    socket.on('error', (error) => resolve(/ALERT/.test(codeOf(error) ?? '')));
    socket.on('timeout', () => resolve(false)).on('close', () => resolve(false));
  }).finally(() => socket.destroy());
}

/** Returns advice if the URL asks for TLS and the port has none, or the reverse. A retry cannot fix that. */
export async function wrongScheme(address: string, cause: unknown): Promise<string | undefined> {
  const url = new URL(address);
  const code = codeOf(cause) ?? '';
  const isSecure = /^(http|ws)s:$/.test(url.protocol);
  const scheme = isSecure ? url.protocol.replace(/s:$/, ':') : url.protocol.replace(':', 's:');
  const place = `${url.hostname}:${url.port || (isSecure ? 443 : 80)}`;
  const remedy = `Use ${scheme}//${place}${url.pathname.replace(/\/$/, '')}`;
  if (isSecure) return NOT_TLS.test(`${code} ${String(cause)}`) ? `That port does not speak TLS. ${remedy}` : undefined;
  return HUNG_UP.test(code) && (await speaksTls(url)) ? `That port speaks TLS. ${remedy}` : undefined;
}

/** What to check after any other failure to connect. */
export function hintFor(cause: unknown): string | undefined {
  const code = codeOf(cause) ?? '';
  if (code === 'CERT_HAS_EXPIRED') return "Renew its certificate, or check this machine's clock.";
  if (/CERT|SIGNATURE/.test(code))
    return 'Its certificate has to name that host. For a private CA, set NODE_EXTRA_CA_CERTS.';
  return /^(ENOTFOUND|EAI_AGAIN)$/.test(code) ? 'That host name does not resolve.' : undefined;
}

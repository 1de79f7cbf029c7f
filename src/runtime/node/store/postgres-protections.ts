// pg ignores the connection parameters that it does not know. Most of them do no harm, and URLs that have them must go
// on working. But one that asks for a protection must not be dropped in silence.

/** What the parameters that Taper honours have settled about the connection. */
export interface ConnectionSecurity {
  readonly isSocket: boolean;
  readonly mayUseTls: boolean;
  readonly mayBePlain: boolean;
  /** It always uses TLS, and checks the server's certificate and name. */
  readonly isVerified: boolean;
}

type IsLost = (value: string, security: ConnectionSecurity) => boolean;

const never: IsLost = () => false;
const withTls: IsLost = (_, { mayUseTls }) => mayUseTls;

/** psql's parameters that pg lacks, each with whether ignoring it loses a protection. */
const UNSUPPORTED: Readonly<Record<string, IsLost>> = {
  gssencmode: (value) => value === "require",
  require_auth: () => true,
  requirepeer: (_, { isSocket }) => isSocket,
  requiressl: (value, { isSocket, mayBePlain }) => value !== "0" && mayBePlain && !isSocket,
  sslcrl: withTls,
  sslcrldir: withTls,
  // Without SNI, the host's name is not sent in the clear.
  sslsni: (value, { mayUseTls }) => value === "0" && mayUseTls,
  ssl_max_protocol_version: never,
  sslcertmode: never,
  sslcompression: never,
  sslkeylogfile: never,
  sslpassword: never,
};

const ASKS_FOR_NOTHING = /^(|0|false|no|off|disabled?|allow|prefer(red)?|accept_invalid_certs)$/i;

/** For a name that psql does not know either: a misspelling such as `sslMode`, or another driver's. */
function isLostUnderOtherName(name: string, value: string, security: ConnectionSecurity): boolean {
  const letters = name.toLowerCase().replace(/[^a-z]/g, "");
  if (ASKS_FOR_NOTHING.test(value)) return false;
  // A service file can hold any parameter.
  if (/^(service|channelbinding|requireauth)$/.test(letters)) return true;
  if (security.isSocket || !/ssl|tls/.test(letters)) return false;
  // Verifying gives all that a mode can ask for, but not a chosen authority, a revocation list or a minimum version.
  return !security.isVerified || /root|sslca|crl|min/.test(letters);
}

/**
 * The name of a parameter whose protection would be lost, if there is one. `ignored` are the URL's parameters that Taper
 * does not read. `setting` gives a parameter's value, or else that of psql's environment variable for it.
 */
export function lostProtection(
  ignored: URLSearchParams,
  setting: (name: string) => string | undefined,
  security: ConnectionSecurity,
): string | undefined {
  for (const [name, isLost] of Object.entries(UNSUPPORTED)) {
    const value = setting(name);
    if (value !== undefined && isLost(value, security)) return name;
  }
  return [...ignored].find(
    ([name, value]) => !Object.hasOwn(UNSUPPORTED, name) && isLostUnderOtherName(name, value, security),
  )?.[0];
}

// Finds out which of the private CAs that the command line was given, if any, signed the gateway's certificate.

import type { RoundTrip } from "../../client/round-trip.js";
import { readCertificates } from "../../runtime/node/outbound.js";
import { type ConnectionOptions, caCertOf } from "../connection/connection.js";
import { exchange, isUnknownAuthority } from "../connection/transport.js";

export interface Trusted<T> {
  readonly answer: T;
  /** The private CA's certificates, in PEM. Undefined if the gateway needs none. */
  readonly ca: string[] | undefined;
}

function isReadable(file: string): boolean {
  try {
    return readCertificates(file).length > 0;
  } catch {
    // Node too goes on without a NODE_EXTRA_CA_CERTS that it cannot read.
    return false;
  }
}

/** Each CA is tried alone, and the usual ones last, so that git can be told to trust the one that is needed. */
export async function askTrusting<T>(
  gateway: string,
  options: ConnectionOptions,
  ask: (exchange: RoundTrip) => Promise<T>,
): Promise<Trusted<T>> {
  const files = gateway.startsWith("https:") ? [caCertOf(options), process.env.NODE_EXTRA_CA_CERTS] : [];
  for (const file of files) {
    if (!file || !isReadable(file)) continue;
    try {
      return { answer: await ask(exchange(file)), ca: readCertificates(file) };
    } catch (error) {
      if (!isUnknownAuthority(error)) throw error;
    }
  }
  return { answer: await ask(exchange()), ca: undefined };
}

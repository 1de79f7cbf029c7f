import { readFileSync } from "node:fs";
import { createSecureContext } from "node:tls";
import type { Settings } from "../../../settings/definitions.js";
import { invalid, withErrorPrefix } from "../../../support/errors.js";
import { decodeText } from "../../../support/text.js";

export interface KeyAndCertificate {
  readonly cert: string;
  readonly key: string;
}

function readPem(value: string): string {
  if (value.includes("-----BEGIN ")) return value;
  try {
    return decodeText(readFileSync(value));
  } catch {
    // Not quoted: it may be a mangled key and no path at all.
    throw invalid("is neither PEM text nor the path of a readable PEM file");
  }
}

/** Throws unless the certificate and the key belong together. */
export function loadTls({
  tlsCert,
  tlsKey,
}: Pick<Settings, "tlsCert" | "tlsKey">): KeyAndCertificate | undefined {
  if (!tlsCert || !tlsKey) return undefined;
  const tls = {
    cert: withErrorPrefix("tlsCert", () => readPem(tlsCert)),
    key: withErrorPrefix("tlsKey", () => readPem(tlsKey)),
  };
  withErrorPrefix("tlsCert and tlsKey", () => createSecureContext(tls));
  return tls;
}

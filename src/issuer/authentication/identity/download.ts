// Fetches a provider's public keys. Every URL comes from the operator's setting, or from the discovery document
// that the setting leads to; none comes from a token or a workload.

import type { JSONWebKeySet } from "jose";
import * as z from "zod";
import {
  type IdentityProvider,
  isLoopback,
  keySetSchema,
  keySourceUrl,
} from "../../../settings/identity-providers.js";
import { withErrorPrefix } from "../../../support/errors.js";
import { parseJson } from "../../../support/json.js";
import { validate } from "../../../support/schema.js";
import { decodeText, quote } from "../../../support/text.js";
import { VERSION } from "../../../support/version.js";

/** For discovery and the key set together. */
export const DOWNLOAD_TIMEOUT_MS = 5000;
const MOST_BYTES = 256 * 1024;
const MOST_VALUES = 5000;
const HEADERS = { accept: "application/json, application/jwk-set+json", "user-agent": `taper/${VERSION}` };

export interface GetOptions extends Pick<IdentityProvider, "caFile" | "tokenFile"> {
  readonly headers: Readonly<Record<string, string>>;
  readonly signal: AbortSignal;
}

/** One GET, which follows no redirect. Each runtime has its own. */
export type Get = (
  url: URL,
  options: GetOptions,
) => Promise<{ status: number; body: AsyncIterable<Uint8Array> | Iterable<Uint8Array> }>;

const discoverySchema = z.object({ issuer: z.string(), jwks_uri: z.string() });

async function download(get: Get, url: URL, options: GetOptions): Promise<Uint8Array> {
  const { status, body } = await get(url, options);
  if (status >= 300 && status < 400) throw new Error("it is a redirect, and Taper follows none");
  if (status !== 200) throw new Error(`it answered ${status}`);
  const bytes = new Uint8Array(MOST_BYTES);
  let length = 0;
  for await (const chunk of body) {
    if (length + chunk.length > MOST_BYTES) throw new Error(`it is larger than ${MOST_BYTES / 1024} KiB`);
    bytes.set(chunk, length);
    length += chunk.length;
  }
  return bytes.subarray(0, length);
}

async function readDocument<Schema extends z.ZodType>(
  get: Get,
  url: URL,
  options: GetOptions,
  schema: Schema,
): Promise<z.output<Schema>> {
  try {
    return validate(schema, parseJson(decodeText(await download(get, url, options)), MOST_VALUES));
  } catch (error) {
    const cause = options.signal.aborted ? `no whole answer came in ${DOWNLOAD_TIMEOUT_MS / 1000} s` : error;
    throw new Error(`cannot read ${quote(url.origin + url.pathname)}`, { cause });
  }
}

/** OpenID Connect Discovery 1.0, section 4. */
async function discoverKeySet(get: Get, issuer: string, options: GetOptions): Promise<JSONWebKeySet> {
  const home = new URL(`${issuer.replace(/\/$/, "")}/.well-known/openid-configuration`);
  const found = await readDocument(get, home, options, discoverySchema);
  if (found.issuer !== issuer) throw new Error(`discovery names another issuer, ${quote(found.issuer)}`);
  const url = withErrorPrefix("the jwks_uri of discovery", () => keySourceUrl(found.jwks_uri));
  if (isLoopback(url) && !isLoopback(home)) throw new Error("discovery names a jwks_uri on loopback");
  if (url.origin === home.origin || !options.tokenFile) return readDocument(get, url, options, keySetSchema);
  return readDocument(get, url, { ...options, tokenFile: undefined }, keySetSchema).catch(
    (cause: unknown) => {
      throw new Error("discovery names another host, which is not sent tokenFile; set jwksUri", { cause });
    },
  );
}

export async function downloadKeySet(get: Get, provider: IdentityProvider): Promise<JSONWebKeySet> {
  const { issuer, jwksUri, caFile, tokenFile } = provider;
  const abort = new AbortController();
  const timer = setTimeout(() => abort.abort(), DOWNLOAD_TIMEOUT_MS);
  const options = { caFile, tokenFile, headers: HEADERS, signal: abort.signal };
  try {
    return await (jwksUri
      ? readDocument(get, new URL(jwksUri), options, keySetSchema)
      : discoverKeySet(get, issuer, options));
  } finally {
    clearTimeout(timer);
    // Closes a reply that was refused before its end.
    abort.abort();
  }
}

// Requests to identity providers. They take the environment's proxy, and a provider's own certificate authority.

import { readFile } from "node:fs/promises";
import type { Get } from "../../issuer/authentication/identity/download.js";
import type { IdentityProvider } from "../../settings/identity-providers.js";
import { invalid, messageOf } from "../../support/errors.js";
import { decodeText } from "../../support/text.js";
import { dispatcherFor } from "./outbound.js";
import { proxyFor } from "./proxy-choice.js";

type Files = Pick<IdentityProvider, "caFile" | "tokenFile">;

async function readText(
  field: keyof Files,
  files: Files,
  shape: RegExp,
  what: string,
): Promise<string | undefined> {
  const path = files[field];
  if (path === undefined) return undefined;
  try {
    const text = decodeText(await readFile(path)).trim();
    if (shape.test(text)) return text;
    throw new Error(`it does not hold ${what}`);
  } catch (error) {
    throw invalid(`${field}: ${messageOf(error)}`);
  }
}

/** Read for each request, since Kubernetes replaces both files while a pod runs. */
async function readFiles(files: Files): Promise<{ ca: string | undefined; token: string | undefined }> {
  return {
    ca: await readText("caFile", files, /-----BEGIN CERTIFICATE-----/, "a certificate in PEM"),
    token: await readText("tokenFile", files, /^[!-~]+$/, "one token"),
  };
}

/** Finds a wrong path at the start, and not at the first login. */
export async function checkProviderFiles(providers: readonly IdentityProvider[] = []): Promise<void> {
  for (const provider of providers) {
    await readFiles(provider).catch((error: unknown) => {
      throw invalid(`identityProviders: ${provider.name}: ${messageOf(error)}`);
    });
  }
}

export const nodeGet: Get = async (url, { headers, signal, ...files }) => {
  const { ca, token } = await readFiles(files);
  const dispatcher = await dispatcherFor(url, { ca });
  // The signal fires at the end of every download, whether it went well or not.
  signal.throwIfAborted();
  signal.addEventListener("abort", () => void dispatcher.destroy(), { once: true });
  try {
    const { statusCode, body } = await dispatcher.request({
      method: "GET",
      origin: url.origin,
      path: url.pathname + url.search,
      headers: token === undefined ? headers : { ...headers, authorization: `Bearer ${token}` },
    });
    // A body that is left unread fails when the dispatcher is destroyed.
    return { status: statusCode, body: body.on("error", () => {}) };
  } catch (cause) {
    const proxy = proxyFor(url);
    if (!proxy) throw cause;
    throw new Error(`${proxy.variable} is set, and applies unless NO_PROXY names the host`, { cause });
  }
};

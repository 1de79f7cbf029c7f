// Requests to identity providers.

import type { Get } from "../../issuer/authentication/identity/download.js";
import type { IdentityProvider } from "../../settings/identity-providers.js";
import { invalid } from "../../support/errors.js";

export function refuseProviderFiles(providers: readonly IdentityProvider[] = []): void {
  const provider = providers.find(({ caFile, tokenFile }) => caFile ?? tokenFile);
  if (provider) {
    throw invalid(
      `identityProviders: ${provider.name}: caFile and tokenFile need Node; give the keys in jwks`,
    );
  }
}

export const fetchGet: Get = async (url, { headers, signal }) => {
  const { status, body } = await fetch(url, { headers, signal, redirect: "manual" });
  // A stream can be iterated on every server runtime, though the types for browsers do not say so.
  return { status, body: (body as AsyncIterable<Uint8Array> | null) ?? [] };
};

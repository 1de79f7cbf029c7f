// Secrets at rest, under `storageKey`. Each is sealed with its label, so that swapping rows opens nothing.

import { TaperError } from "../../support/errors.js";
import { type ContentKey, deriveKey } from "../../token/key-ring.js";
import type { Issuer } from "../issuer.js";

interface Vault {
  seal(label: string, secret: unknown): Promise<string>;
  open<Secret>(label: string, sealed: string): Promise<Secret>;
}

export function vaultOf({ settings, cipher }: Issuer): Vault {
  if (!settings.storageKey) {
    throw new TaperError("not_configured", "provider keys and the RSA key need the storageKey setting");
  }
  const key: ContentKey = deriveKey(settings.storageKey, "taper storage v1");
  return {
    seal: async (label, secret) => cipher.seal(JSON.stringify({ label, secret }), key, false),
    async open(label, sealed) {
      const opened = JSON.parse((await cipher.open(sealed, [key])) ?? "{}");
      if (opened.label === label) return opened.secret;
      throw new TaperError(
        "unavailable",
        `storageKey does not open the stored key of ${label}; restore the old one`,
      );
    },
  };
}

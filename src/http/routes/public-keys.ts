import * as z from "zod";
import { json } from "../../contract/reply.js";
import { TaperError } from "../../support/errors.js";
import type { ProtocolAdapter } from "../protocol-adapter.js";
import type { Route } from "../route.js";

/** The adapters' keys come first, since a released client may take the first key without looking at its `kid`. */
export function publicKeysRoute(adapters: readonly ProtocolAdapter[]): Route {
  return {
    method: "GET",
    path: "/.well-known/jwks.json",
    summary: "The keys that verify service JWTs and signed tokens, as a JWK set",
    manages: false,
    credentials: "none",
    answers: { 200: z.strictObject({ keys: z.array(z.record(z.string(), z.string())) }) },
    async run({ issuer }) {
      const own = issuer.tokens?.publicKeys ?? [];
      // Signed tokens need no store and no storageKey.
      const unlessUnconfigured = (error: unknown): undefined => {
        if (own.length === 0 || !(error instanceof TaperError) || error.code !== "not_configured")
          throw error;
        return undefined;
      };
      const theirs = await Promise.all(
        adapters.map((adapter) => adapter.publicKey?.(issuer).catch(unlessUnconfigured)),
      );
      return json(200, { keys: [...theirs.filter(Boolean), ...own] });
    },
  };
}

// An OAuth access token, by the client credentials grant: RFC 6749, section 4.4.

import * as z from "zod";
import { keySourceUrl } from "../../settings/identity-providers.js";
import { withErrorPrefixAsync } from "../../support/errors.js";
import { fields, plainText, strings, via } from "../../support/schema.js";
import { latest, type SecretSource, type Stored } from "./source.js";
import { requestToken, type Send, TOKEN_TIMEOUT_MS } from "./token-endpoint.js";
import { readSecret } from "./value.js";

const MOST_SCOPES = 100;
const DAY_MS = 86_400_000;
/** Only these are logged, since a server's own words could repeat the client's secret. */
const ERRORS =
  /^(?:invalid_(?:request|client|grant|scope|target)|unauthorized_client|unsupported_grant_type|access_denied)$/;

export const clientCredentialsSchema = fields({
  tokenUrl: z.string().transform(via(keySourceUrl)),
  clientId: plainText(1000).min(1, "is empty"),
  scope: strings(MOST_SCOPES)
    .transform((scopes) => scopes.join(" ").trim())
    // With no scope, a server may give all that the client has.
    .refine((scope) => scope !== "", "is empty; leave it out to get the server's default")
    .optional(),
});

const replySchema = z.object({
  access_token: z.string().transform(via(readSecret)),
  // Some servers write it as text.
  expires_in: z.coerce.number().positive().nullish(),
});

/** `assumedLifetimeMs` is for a token whose server does not say when it expires. */
export function clientCredentialsSource(
  { tokenUrl, clientId, scope }: z.output<typeof clientCredentialsSchema>,
  clientSecret: Stored<string>,
  assumedLifetimeMs: number,
  send: Send,
): SecretSource {
  return {
    field: "clientCredentials",
    timeoutMs: TOKEN_TIMEOUT_MS,
    async fetch(signal) {
      const secret = await withErrorPrefixAsync(clientSecret.field, latest(clientSecret));
      const { access_token: value, expires_in: seconds } = await requestToken(
        send,
        {
          url: tokenUrl,
          headers: {
            authorization: `Basic ${btoa([clientId, secret].map(encodeURIComponent).join(":"))}`,
            "content-type": "application/x-www-form-urlencoded",
          },
          body: String(new URLSearchParams({ grant_type: "client_credentials", ...(scope && { scope }) })),
          reply: replySchema,
          reasonIn: ({ error }) => (typeof error === "string" && ERRORS.test(error) ? error : undefined),
        },
        signal,
      );
      const statedMs = seconds ? seconds * 1000 : undefined;
      const lifetimeMs = Math.min(statedMs ?? assumedLifetimeMs, DAY_MS);
      return { value, lifetimeMs, expires: lifetimeMs === statedMs, fetchedWith: secret };
    },
  };
}

// OAuth 2 as a thin front on `authenticate` and `narrow`.

import * as z from "zod";
import { bindingSchemas } from "../../access/bindings/json.js";
import { parseInstant } from "../../access/time.js";
import { empty, json } from "../../contract/reply.js";
import { tryOpen } from "../../issuer/authentication/token-checks.js";
import { spendUse } from "../../issuer/authorization/authorize.js";
import { type Issuer, nowOf, requireTokens } from "../../issuer/issuer.js";
import { introspect } from "../../issuer/oauth/introspect.js";
import { revokePresented } from "../../issuer/tokens/revoke.js";
import { TaperError } from "../../support/errors.js";
import type { Route } from "../route.js";
import { tokenSchema } from "../schemas.js";
import { ACCESS_TOKEN, EXCHANGE, GRANT_TYPES, runGrant, tokenForm, tokenType } from "./grants.js";
import { clientCredentials, clientFields, invalidAs, oauthErrors, readForm } from "./protocol.js";

export const DISCOVERY_PATH = "/.well-known/oauth-authorization-server";

const SECRET_METHODS = ["client_secret_basic", "client_secret_post"];

const optional = z.string().optional();
const aboutTokenForm = z.object({ token: tokenSchema, token_type_hint: optional, ...clientFields });

const form = { method: "POST", form: true, errors: oauthErrors } as const;

const metadataSchema = z.looseObject({ issuer: z.string(), token_endpoint: z.string() });

function serverMetadata({ url }: Issuer): z.input<typeof metadataSchema> {
  if (!url)
    throw new TaperError("not_configured", "discovery needs the issuer setting: this service's public URL");
  return {
    issuer: url,
    // RFC 8414 lets a server without one leave this out, but the official MCP clients then refuse the document.
    authorization_endpoint: `${url}/oauth/authorize`,
    token_endpoint: `${url}/oauth/token`,
    introspection_endpoint: `${url}/oauth/introspect`,
    revocation_endpoint: `${url}/oauth/revoke`,
    jwks_uri: `${url}/.well-known/jwks.json`,
    grant_types_supported: GRANT_TYPES,
    response_types_supported: [],
    token_endpoint_auth_methods_supported: [...SECRET_METHODS, "none"],
    introspection_endpoint_auth_methods_supported: SECRET_METHODS,
    revocation_endpoint_auth_methods_supported: [...SECRET_METHODS, "none"],
  };
}

export const oauthRoutes: readonly Route[] = [
  {
    ...form,
    path: "/oauth/token",
    summary: "Client credentials, refresh, token exchange and workload login",
    manages: false,
    credentials: "optional",
    body: tokenForm,
    answers: {
      200: z.strictObject({
        access_token: z.string(),
        token_type: z.literal("Bearer"),
        expires_in: z.int(),
        scope: z.string(),
        refresh_token: optional,
        issued_token_type: tokenType,
      }),
    },
    async run(call) {
      requireTokens(call.issuer);
      const request = await readForm(call, tokenForm);
      const answer = await runGrant(call, request);
      const reply = json(200, {
        access_token: answer.token,
        token_type: "Bearer",
        expires_in: Math.max(0, parseInstant(answer.expiresAtTime) - nowOf(call.issuer)),
        scope: answer.accessRule.allow.join(" "),
        refresh_token: answer.refreshToken,
        issued_token_type:
          request.grant_type === EXCHANGE ? (request.requested_token_type ?? ACCESS_TOKEN) : undefined,
      });
      reply.headers.pragma = "no-cache";
      return reply;
    },
  },
  {
    ...form,
    path: "/oauth/introspect",
    summary: "Describe a token (RFC 7662)",
    manages: "others",
    credentials: "required",
    body: aboutTokenForm,
    answers: {
      200: z.strictObject({
        active: z.boolean(),
        ...{ token_type: optional, iss: optional, sub: optional, client_id: optional, jti: optional },
        ...{ iat: z.int().optional(), exp: z.int().optional(), usage_left: z.int().optional() },
        scope: optional.describe("Overstates rights unless deny and the bindings are applied too"),
        label: optional,
        deny: z.array(z.string()).optional(),
        ...bindingSchemas("introspection"),
      }),
    },
    async run(call) {
      const request = await readForm(call, aboutTokenForm);
      const caller = await call.authenticate(clientCredentials(call, request));
      await spendUse(call.issuer, caller.grant);
      return json(200, await introspect(call.issuer, caller, request.token));
    },
  },
  {
    ...form,
    path: "/oauth/revoke",
    summary: "Revoke a token (RFC 7009)",
    manages: "others",
    credentials: "optional",
    body: aboutTokenForm,
    answers: { 200: null },
    async run(call) {
      const request = await readForm(call, aboutTokenForm);
      const credentials = clientCredentials(call, request);
      const token = await tryOpen(call.issuer, request.token);
      if (token) await revokePresented(call.issuer, token, credentials, call.origin);
      // Section 2.2: an invalid token is no error, though wrong credentials still are.
      else if (credentials.login ?? credentials.token ?? credentials.apiToken)
        await call.authenticate(credentials);
      else if (credentials.apiKey !== undefined)
        await call.issuer.keys.check(credentials.apiKey, call.origin.address);
      return empty(200);
    },
  },
  {
    method: "GET",
    path: "/oauth/authorize",
    summary: "Refuses every request, since Taper has no grant that uses a browser",
    manages: false,
    credentials: "none",
    answers: {},
    errors: oauthErrors,
    run() {
      // Section 4.1.2.1: no redirect, since no client has registered a URI to be sent back to.
      const reason = "Taper has no authorization code flow; use client credentials, or a token";
      throw invalidAs("unsupported_response_type", reason);
    },
  },
  {
    method: "GET",
    path: DISCOVERY_PATH,
    summary: "Authorization server metadata (RFC 8414)",
    manages: false,
    credentials: "none",
    answers: { 200: metadataSchema },
    run: ({ issuer }) => json(200, serverMetadata(issuer)),
  },
  {
    method: "GET",
    path: "/.well-known/openid-configuration",
    summary: "The same metadata, where OpenID Connect libraries look for it",
    manages: false,
    credentials: "none",
    answers: { 200: metadataSchema },
    run({ issuer }) {
      // Taper issues no ID token. But go-oidc verifies any JWT with the algorithms listed here, or else with RS256 alone.
      const published = issuer.tokens?.publicKeys.map(({ alg }) => alg) ?? [];
      return json(200, {
        ...serverMetadata(issuer),
        subject_types_supported: ["public"],
        id_token_signing_alg_values_supported: published.length > 0 ? [...new Set(published)] : ["RS256"],
      });
    },
  },
];

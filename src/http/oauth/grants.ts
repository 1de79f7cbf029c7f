// The grants of the token endpoint. A client is a user or a workload, and a scope is a limitAllow.

import * as z from "zod";
import { parseUserName } from "../../access/names.js";
import type { Narrowing } from "../../access/narrow.js";
import { parseEntriesAsync } from "../../access/rules/entry.js";
import { audienceSchema, writtenEntriesSchema } from "../../access/schemas.js";
import { authenticateWorkload } from "../../issuer/authentication/workloads/authenticate.js";
import { loginWithIdentity } from "../../issuer/tokens/identity-login.js";
import { login } from "../../issuer/tokens/login.js";
import type { LoginAnswer } from "../../issuer/tokens/mint.js";
import { refresh } from "../../issuer/tokens/pairs.js";
import { invalid, messageOf, TaperError } from "../../support/errors.js";
import { validate } from "../../support/schema.js";
import type { Call } from "../call.js";
import { tokenSchema } from "../schemas.js";
import { clientCredentials, clientFields, grantRefusedAs, invalidAs } from "./protocol.js";

export const EXCHANGE = "urn:ietf:params:oauth:grant-type:token-exchange";
export const ACCESS_TOKEN = "urn:ietf:params:oauth:token-type:access_token";
const JWT_BEARER = "urn:ietf:params:oauth:grant-type:jwt-bearer";

const optional = z.string().optional();
const refused = optional.describe("Refused: Taper cannot honour it");
const repeatable = z.array(z.string()).default([]);
export const tokenType = z.enum([ACCESS_TOKEN, "urn:ietf:params:oauth:token-type:jwt"]).optional();

export const tokenForm = z.object({
  grant_type: z.string(),
  scope: optional.describe("Allow entries, separated by spaces"),
  audience: repeatable.describe("The name or URI of a service that is to accept the token"),
  resource: repeatable.describe("As audience, but always a URI (RFC 8707)"),
  refresh_token: tokenSchema.optional(),
  assertion: tokenSchema.optional().describe("The identity token of the workload that client_id names"),
  subject_token: tokenSchema.optional(),
  subject_token_type: tokenType,
  requested_token_type: tokenType,
  actor_token: refused,
  actor_token_type: refused,
  ...clientFields,
});

type TokenForm = z.output<typeof tokenForm>;
type Wish = Pick<Narrowing, "limitAllow" | "audience">;
type GrantHandler = (call: Call, form: TokenForm, wish: Wish) => Promise<LoginAnswer>;

async function parseScope({ scope }: TokenForm): Promise<Wish["limitAllow"]> {
  if (scope === undefined) return undefined;
  try {
    return await parseEntriesAsync(validate(writtenEntriesSchema, scope.split(" ").filter(Boolean)), "allow");
  } catch (error) {
    throw invalidAs("invalid_scope", `scope: ${messageOf(error)}`);
  }
}

/** RFC 8707, section 2. */
function parseTargets({ audience, resource }: TokenForm): Wish["audience"] {
  if (audience.length + resource.length === 0) return undefined;
  const result = audienceSchema.safeParse([...audience, ...resource]);
  if (!result.success)
    throw invalidAs("invalid_target", `audience and resource: ${result.error.issues[0]?.message}`);
  if (resource.every((uri) => URL.canParse(uri))) return result.data;
  throw invalidAs("invalid_target", "resource: must be an absolute URI; a name goes in audience");
}

/** A grant that carries its own proof needs no client, but a secret that is sent is always checked. */
async function optionalClient(call: Call, form: TokenForm): Promise<string | undefined> {
  const credentials = clientCredentials(call, form);
  return credentials.login && (await call.authenticate(credentials)).grant.subject;
}

const GRANTS: Readonly<Record<string, GrantHandler>> = {
  /** RFC 6749, section 4.4. */
  async client_credentials(call, form, wish) {
    const credentials = clientCredentials(call, form);
    if (!credentials.login) throw new TaperError("no_credentials", "this grant needs a client id and secret");
    return login(call.issuer, await call.authenticate(credentials), wish);
  },

  /** RFC 6749, section 6. */
  async refresh_token(call, form, wish) {
    if (!form.refresh_token) throw invalid("refresh_token is missing");
    const client = await optionalClient(call, form);
    const request = {
      refreshToken: form.refresh_token,
      apiKey: call.credentials().apiKey,
      address: call.origin.address,
    };
    return refresh(call.issuer, { ...request, ...wish, client }).catch(grantRefusedAs("invalid_grant"));
  },

  /** RFC 8693, section 2. */
  async [EXCHANGE](call, form, wish) {
    if (!form.subject_token || !form.subject_token_type)
      throw invalid("subject_token or subject_token_type is missing");
    await optionalClient(call, form);
    const subject = { token: form.subject_token, apiKey: call.credentials().apiKey };
    const reissue = async (): Promise<LoginAnswer> =>
      login(call.issuer, await call.authenticate(subject), wish);
    return reissue().catch(grantRefusedAs("invalid_request"));
  },

  /** RFC 7523, section 2.1. */
  async [JWT_BEARER](call, form, wish) {
    if (!form.assertion) throw invalid("assertion is missing");
    // Some clients send their id as Basic credentials, with an empty secret.
    const { login: client, apiKey } = clientCredentials(call, form);
    if (client?.password)
      throw new TaperError("bad_credentials", "a workload has no secret; send client_id alone");
    const workload = parseUserName(client?.user ?? form.client_id ?? "");
    if (!workload) throw invalid("client_id must name the workload, as <org>/<name>");
    const credentials = { workload, identityToken: form.assertion, apiKey };
    const caller = await authenticateWorkload(call.issuer, credentials, call.origin.address).catch(
      grantRefusedAs("invalid_grant"),
    );
    return loginWithIdentity(call.issuer, caller, wish);
  },
};

export const GRANT_TYPES: readonly string[] = Object.keys(GRANTS);

export async function runGrant(call: Call, form: TokenForm): Promise<LoginAnswer> {
  const grant = Object.hasOwn(GRANTS, form.grant_type) && GRANTS[form.grant_type];
  if (!grant) throw invalidAs("unsupported_grant_type", `known are ${GRANT_TYPES.join(", ")}`);
  if (form.actor_token || form.actor_token_type) throw invalid("actor_token is not supported");
  return grant(call, form, { limitAllow: await parseScope(form), audience: parseTargets(form) });
}

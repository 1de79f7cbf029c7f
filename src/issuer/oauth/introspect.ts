import { bindingsToJson } from "../../access/bindings/json.js";
import { formatRule } from "../../access/rules/rule.js";
import type { Caller } from "../authentication/caller.js";
import { bindingsInForce, hasExpired, tryOpen } from "../authentication/token-checks.js";
import { assertMayManage, mayDo, owns, usesLeft } from "../authorization/authorize.js";
import type { Issuer } from "../issuer.js";

const INACTIVE = { active: false };

/** RFC 7662, section 2.2. Bindings are reported, not checked: the token's own client is not the one asking. */
export async function introspect(issuer: Issuer, caller: Caller, text: string): Promise<object> {
  const token = await tryOpen(issuer, text);
  // A resource server that reads only `active` must never accept a refresh token.
  if (!token || token.kind === "refresh") return INACTIVE;
  if (!owns(caller, token)) assertMayManage(caller);
  if (token.subject !== caller.grant.subject && !mayDo(caller, "GET", `/tokens/${token.subject}`))
    return INACTIVE;
  if (hasExpired(issuer, token) || (await issuer.revocations.isRevoked(token))) return INACTIVE;
  const left = await usesLeft(issuer, token);
  if (left === 0) return INACTIVE;

  const { allow, deny } = formatRule(token.rule);
  return {
    active: true,
    token_type: "Bearer",
    iss: issuer.url,
    sub: token.subject,
    client_id: token.subject,
    label: token.label,
    jti: token.id,
    iat: token.issuedAt,
    exp: token.expiresAt,
    scope: allow.join(" "),
    deny,
    ...bindingsToJson(bindingsInForce(issuer, token), "introspection"),
    usage_left: left,
  };
}

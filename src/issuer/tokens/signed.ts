// A service that verifies a token by itself sees its scope, audience and expiry, and nothing else.
// So a grant is signed only if those three say all that restricts it.

import { lostBySigning } from "../../access/bindings/enforce.js";
import { beyondRule } from "../../access/containment/excess.js";
import type { Grant } from "../../access/grant.js";
import type { TaperError } from "../../support/errors.js";
import { quote } from "../../support/text.js";
import { bindingsInForce, refusalOf } from "../authentication/token-checks.js";
import { type Issuer, nowOf } from "../issuer.js";

export function isForSignedAudience({ settings }: Issuer, { bindings: { audience } }: Grant): boolean {
  return audience?.length === 1 && settings.signedAudiences.includes(audience[0] ?? "");
}

export function signingWouldLose(grant: Grant, what: string): TaperError {
  const audience = quote(grant.bindings.audience?.[0] ?? "");
  return refusalOf(
    grant,
    "denied",
    `the audience ${audience} takes signed tokens, and its verifier would not see ${what}`,
  );
}

async function unseenRestriction(issuer: Issuer, grant: Grant): Promise<string | undefined> {
  const binding = lostBySigning(bindingsInForce(issuer, grant));
  if (binding) return binding;
  if (grant.usageLimit !== undefined) return "the use limit";
  if (grant.rule.deny.length === 0) return undefined;
  const overlap = await beyondRule({ allow: grant.rule.allow, deny: [] }, grant.rule);
  return overlap && `the deny list: ${overlap}`;
}

/** `grant` with the shorter life of a signed token, and without deny entries, none of which touches its allow list. */
export async function fitForSigning(issuer: Issuer, grant: Grant, parent: Grant): Promise<Grant> {
  const unseen = await unseenRestriction(issuer, grant);
  if (unseen) throw signingWouldLose(grant, unseen);
  // The caller may have been revoked since it was authenticated. A sealed token would then be refused at its first use,
  // but a service that verifies a signed one by itself would accept it until it expires.
  if (await issuer.revocations.isRevoked(parent))
    throw refusalOf(grant, "revoked_token", "the caller's credential has been revoked");
  const expiresAt = Math.min(grant.expiresAt, nowOf(issuer) + issuer.settings.signedTokenLifetime);
  return { ...grant, expiresAt, rule: { allow: grant.rule.allow, deny: [] } };
}

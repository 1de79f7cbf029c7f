// From a platform's identity token to a caller. It neither hashes a password nor writes.

import { type Address, parseNetwork } from "../../../access/address.js";
import { bindingsOf, restrictionsOf } from "../../../access/bindings/enforce.js";
import { type Grant, IDENTITY_PREFIX, lineageOf } from "../../../access/grant.js";
import { type QualifiedName, subjectOf, workloadSubjectOf } from "../../../access/names.js";
import { formatRule, type Rule } from "../../../access/rules/rule.js";
import { parseLifetime } from "../../../access/time.js";
import { ruleForJob } from "../../../access/workloads/admission.js";
import { type Claims, claimAt } from "../../../access/workloads/claims.js";
import type { Workload, WorkloadAtLogin } from "../../../store/workloads.js";
import { fingerprint } from "../../../support/bytes.js";
import { TaperError } from "../../../support/errors.js";
import { type Issuer, nowOf } from "../../issuer.js";
import type { Caller } from "../caller.js";
import { callerWithIdentity } from "../identity/caller.js";
import { assertSignedJwt, badIdentity, type Identity, verifyIdentity } from "../identity/identity-token.js";

const LONGEST_LOGGED_SUBJECT = 512;

export interface WorkloadCredentials {
  readonly workload: QualifiedName;
  readonly identityToken: string;
  readonly apiKey: string | undefined;
}

/** The same for two jobs only if they have the same `sub`, and differ in nothing that the workload looks at. */
function identityIdOf(workload: Workload, claims: Claims, rule: Rule): string {
  const named = Object.keys(workload.claims).map((name) => claimAt(claims, name));
  return (
    IDENTITY_PREFIX + fingerprint(JSON.stringify([claims.sub, named, formatRule(rule).allow])).slice(0, 16)
  );
}

/** Throws unless the identity is one of the workload. */
async function grantOf(workload: WorkloadAtLogin, identity: Identity, now: number): Promise<Grant> {
  if (identity.refusal) throw identity.refusal;
  const { claims } = identity;
  const networks = workload.allowedIps.length > 0 ? workload.allowedIps.map(parseNetwork) : undefined;
  const rule = await ruleForJob(workload, claims);
  return {
    subject: workloadSubjectOf(workload),
    rule,
    expiresAt: now + parseLifetime(workload.lifetime),
    lineage: {
      ...lineageOf(workload.credentialId, workload.generation),
      identityId: identityIdOf(workload, claims, rule),
    },
    bindings: bindingsOf(restrictionsOf(workload), networks),
  };
}

export async function authenticateWorkload(
  issuer: Issuer,
  { workload: name, identityToken, apiKey }: WorkloadCredentials,
  address: Address | undefined,
): Promise<Caller> {
  assertSignedJwt(identityToken);
  const workload = await (issuer.store
    ? issuer.store.workloads.findForLogin(name)
    : issuer.workloads.find(name));
  const source = workload && issuer.identityProviders.get(workload.provider);
  const identity = source && (await verifyIdentity(issuer, source, identityToken));
  if (!workload || !identity) {
    throw badIdentity(
      `there is no workload ${subjectOf(name)}, or its provider did not sign the identity token`,
    );
  }

  const { sub } = identity.claims;
  const externalSubject = typeof sub === "string" ? sub.slice(0, LONGEST_LOGGED_SUBJECT) : undefined;
  try {
    const own = await grantOf(workload, identity, nowOf(issuer));
    return await callerWithIdentity(issuer, own, { apiKey, address, externalSubject });
  } catch (error) {
    if (!(error instanceof TaperError) || error.status >= 500) throw error;
    throw new TaperError(error.status === 401 ? error.code : "bad_credentials", error.message, {
      involved: { subject: workloadSubjectOf(name), externalSubject },
    });
  }
}

// The workloads of an instance that has no store. A credential id is a digest of the workload's record, so every
// instance agrees on it, and an edit ends that workload's tokens.

import { subjectOf } from "../../access/names.js";
import { GITHUB, GITLAB, platformOf } from "../../access/workloads/platforms.js";
import { tenantFault } from "../../access/workloads/review.js";
import { fixesSomeClaim } from "../../access/workloads/tenants.js";
import type { Settings } from "../../settings/definitions.js";
import { type IdentityProvider, providerNamed } from "../../settings/identity-providers.js";
import type { StaticWorkload } from "../../settings/static-records.js";
import type { Workload } from "../../store/workloads.js";
import { invalid, withErrorPrefix } from "../../support/errors.js";
import { digestOf } from "./digest.js";

export const LISTED_WORKLOAD = "workload.";

/** The order of the claims does not count, since tools that deploy settings often sort them. */
function credentialIdOf(record: StaticWorkload): string {
  const claims = Object.entries(record.claims).sort(([a], [b]) => (a < b ? -1 : 1));
  return LISTED_WORKLOAD + digestOf({ ...record, claims });
}

/**
 * Refuses to start with a workload that would admit other tenants, in the cases that every release has refused: GitHub,
 * GitLab, or no exact claim at all. A running installation may have any other fault, and an upgrade must not stop its
 * jobs, so those are only warned of.
 */
function assertStartable({ claims }: StaticWorkload, provider: IdentityProvider): void {
  const fault = tenantFault(claims, provider);
  const platform = provider.tenantClaims ? undefined : platformOf(provider.issuer);
  if (fault && (platform === GITHUB || platform === GITLAB || !fixesSomeClaim(claims))) throw invalid(fault);
}

export function listedWorkloads({ workloads = [], identityProviders }: Settings): Workload[] {
  return workloads.map((record) => {
    withErrorPrefix(`workloads: ${subjectOf(record)}`, () =>
      assertStartable(record, providerNamed(record.provider, identityProviders)),
    );
    return { ...record, credentialId: credentialIdOf(record) };
  });
}

// Tells owners and the operator about workloads that work, but admit more than they should or admit nobody.

import { subjectOf } from "../../access/names.js";
import type { WorkloadDefinition } from "../../access/workloads/definition.js";
import { warningsOf } from "../../access/workloads/review.js";
import { yieldToEventLoop } from "../../support/scheduler.js";
import { printable } from "../../support/text.js";
import type { Issuer } from "../issuer.js";

const MOST_LOGGED = 50;
const PAGE_SIZE = 50;

export function warningsAbout({ identityProviders }: Issuer, workload: WorkloadDefinition): string[] {
  const provider = identityProviders.get(workload.provider)?.provider;
  return provider ? warningsOf(workload, provider) : [];
}

/** For the start of an instance. It reads a page at a time, and asks `shouldContinue` before each. */
export async function logWorkloadWarnings(
  issuer: Issuer,
  shouldContinue = (): boolean => true,
): Promise<void> {
  let after = { organization: "", name: "" };
  let logged = 0;
  while (issuer.identityProviders.size > 0 && shouldContinue()) {
    const { items, more } = await issuer.workloads.list({ organization: undefined, after }, PAGE_SIZE);
    for (const workload of items) {
      after = workload;
      const warnings = warningsAbout(issuer, workload);
      if (warnings.length === 0) continue;
      if (++logged > MOST_LOGGED)
        return issuer.observer.warn("more workloads have warnings, which `taper workload list` shows");
      issuer.observer.warn(printable(`the workload ${subjectOf(workload)}: ${warnings.join(". ")}`));
    }
    if (!more) return;
    await yieldToEventLoop();
  }
}

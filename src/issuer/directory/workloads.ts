// A workload is an API key without a secret: it is managed with the same rights, and within the same bounds.

import { type QualifiedName, subjectOf, workloadSubjectOf } from "../../access/names.js";
import type { WorkloadDefinition } from "../../access/workloads/definition.js";
import { faultsOf } from "../../access/workloads/review.js";
import { widestRule } from "../../access/workloads/template.js";
import { rightsNeeded } from "../../contract/records.js";
import { providerNamed } from "../../settings/identity-providers.js";
import type { Workload } from "../../store/workloads.js";
import { newId } from "../../support/bytes.js";
import { invalid, TaperError } from "../../support/errors.js";
import { tokensOf } from "../audit.js";
import type { Caller } from "../authentication/caller.js";
import { refusalOf } from "../authentication/token-checks.js";
import { mayDo } from "../authorization/authorize.js";
import { storeForChange, storeForRecords } from "../authorization/quotas.js";
import { type Issuer, nowOf, requireStore } from "../issuer.js";
import { assertWithinOwnAddresses } from "./addresses.js";
import { ACCESS_RULE, assertWithinOwnRights } from "./giving.js";
import { changedMeanwhile, commit, notFound, type RecordSource } from "./records.js";

const PURPOSE = "changing a workload";

export const WORKLOADS: RecordSource<Workload> = {
  kind: "workloads",
  directoryOf: (issuer) => issuer.workloads,
};

function assertMayReplace(caller: Caller, name: QualifiedName): void {
  const lacking = rightsNeeded("workloads", "update", name).find(
    ({ method, path }) => !mayDo(caller, method, path),
  );
  if (!lacking) return;
  const message = `the workload ${subjectOf(name)} exists, and replacing it also needs delete on ${lacking.path}`;
  throw refusalOf(caller.grant, "denied", message);
}

export async function putWorkload(
  issuer: Issuer,
  caller: Caller,
  name: QualifiedName,
  definition: WorkloadDefinition,
  { dryRun = false } = {},
): Promise<{ workload: Workload; created: boolean }> {
  const { workloads } = requireStore(issuer, PURPOSE);
  const [fault] = faultsOf(definition, providerNamed(definition.provider, issuer.settings.identityProviders));
  if (fault) throw invalid(fault);
  await assertWithinOwnRights(caller, await widestRule(definition.accessRule), ACCESS_RULE);
  assertWithinOwnAddresses(caller, definition.allowedIps);
  const workload = {
    ...name,
    ...definition,
    credentialId: newId(),
    createdBy: caller.grant.subject,
    createdAt: nowOf(issuer),
  };

  const target = workloadSubjectOf(name);
  const current = await workloads.find(name);
  if (current) assertMayReplace(caller, name);
  if (dryRun) return { workload, created: !current };
  if (!current) {
    const store = storeForRecords(issuer, name.organization);
    const creation = { what: "workload_created", target, ended: false } as const;
    if (await commit(issuer, caller, creation, () => store.workloads.create(workload)))
      return { workload, created: true };
    if (await workloads.find(name)) throw changedMeanwhile(WORKLOADS, name, "created");
    throw new TaperError("conflict", `the workload name ${subjectOf(name)} is taken, in another case`);
  }
  const store = storeForChange(issuer, name.organization, current, { ...current, ...definition });
  const replacement = { what: "workload_replaced", target, ended: tokensOf(target), charged: true } as const;
  if (await commit(issuer, caller, replacement, () => store.workloads.replace(workload)))
    return { workload, created: false };
  throw changedMeanwhile(WORKLOADS, name, "deleted");
}

export async function deleteWorkload(issuer: Issuer, caller: Caller, name: QualifiedName): Promise<void> {
  const { workloads } = requireStore(issuer, PURPOSE);
  const target = workloadSubjectOf(name);
  const deletion = { what: "workload_deleted", target, ended: tokensOf(target) } as const;
  if (!(await commit(issuer, caller, deletion, () => workloads.remove(name))))
    throw notFound(WORKLOADS, name);
}

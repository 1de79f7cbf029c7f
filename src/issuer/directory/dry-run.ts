// The issuer and the caller with which changes are tried. Nothing that they do reaches the store, a log or an allowance.

import { parseUserName } from "../../access/names.js";
import { parseRuleAsync } from "../../access/rules/rule.js";
import type { DryRun } from "../../store/dry-run.js";
import { userGrant } from "../authentication/authenticate.js";
import type { Caller } from "../authentication/caller.js";
import { Allowance } from "../authorization/allowance.js";
import type { Issuer } from "../issuer.js";
import { ALL_RIGHTS } from "./first-admin.js";

export function issuerFor({ store }: DryRun, issuer: Issuer): Issuer {
  const { users, roles, workloads } = store;
  const { revocations } = issuer;
  return {
    ...issuer,
    store,
    users,
    roles,
    workloads,
    observer: { audit() {}, warn() {}, fault: (error) => issuer.observer.fault(error) },
    argon2id: async (_, { length }) => new Uint8Array(length),
    // A client that is throttled waits and goes on, so that is no refusal of its plan.
    limits: { ...issuer.limits, sweeping: new Allowance(Number.POSITIVE_INFINITY, "", () => 0) },
    revocations: {
      isRevoked: (grant) => revocations.isRevoked(grant),
      anyRevoked: (ids, generation) => revocations.anyRevoked(ids, generation),
      assertReady: () => revocations.assertReady(),
      async catchUp() {},
    },
  };
}

/** For use with `issuerFor` only. */
export async function withEveryRight(caller: Caller): Promise<Caller> {
  const grant = {
    ...caller.grant,
    rule: await parseRuleAsync(ALL_RIGHTS),
    usageLimit: undefined,
    bindings: {},
  };
  return { ...caller, via: "password", token: undefined, grant };
}

/** Gives a function for who the caller is by now. Once a step has changed their user, they have what a new login would. */
export async function following(issuer: Issuer, caller: Caller): Promise<() => Promise<Caller>> {
  const name = parseUserName(caller.grant.subject);
  const first = name && (await issuer.users.find(name));
  return async () => {
    const user = first && (await issuer.users.find(first));
    if (!user || JSON.stringify(user) === JSON.stringify(first)) return caller;
    return { ...caller, grant: await userGrant(user) };
  };
}

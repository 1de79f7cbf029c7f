// Authority is judged when a request takes effect, which can be seconds after its caller was authenticated. See "A
// write checks its own authority" in docs/internals/concurrency.md.

import { idsOf, revocationIdsOf } from "../../access/grant.js";
import { actingStore } from "../../store/acting.js";
import type { Caller } from "../authentication/caller.js";
import { refusalOf } from "../authentication/token-checks.js";
import type { Issuer } from "../issuer.js";

type Actor = Pick<Caller, "grant" | "account">;

/**
 * The ids whose revocation stops the actor's write. A password leaves out its user's, and a key its organisation's:
 * revoking those ends only tokens, and a thief who kept doing so could otherwise stop a manager's every write.
 */
function idsEnding({ grant, account }: Actor): readonly string[] {
  if (grant.id !== undefined) return revocationIdsOf(grant);
  return account ? grant.lineage.keyAndPairIds : [...idsOf(grant), grant.subject];
}

/** `issuer`, writing only while the actor's credential stands, and while `confirm` does not throw. */
export function actingAs(issuer: Issuer, actor: Actor, confirm?: () => unknown): Issuer {
  if (!issuer.store) return issuer;
  const { grant, account } = actor;
  const store = actingStore(issuer.store, {
    ids: idsEnding(actor),
    account,
    generation: grant.lineage.generation,
    confirm: async () => void (await confirm?.()),
    refusal: () =>
      refusalOf(grant, "revoked_token", "the caller's credential has been revoked, so nothing was changed"),
  });
  return { ...issuer, store };
}

// Who an audit event is about, and which tokens it ended.

import { type Grant, groupIdOf, parentIdOf } from "../access/grant.js";
import type { Actor, ChangedEvent, Ending, Observer, RevokedEvent } from "../contract/audit.js";
import type { Store } from "../store/store.js";
import type { Involved } from "../support/errors.js";
import { slicesOf } from "../support/scheduler.js";
import type { Caller } from "./authentication/caller.js";

const LINES_PER_SLICE = 1000;

export function involving(grant: Grant): Involved {
  return { subject: grant.subject, tokenId: grant.id, parentId: parentIdOf(grant), label: grant.label };
}

/** The fields that say who acted, and from where. */
export function by({ grant, address }: Caller): Actor {
  return { ...involving(grant), address: address?.text };
}

export function tokensOf(subject: string): Ending {
  return { scope: "subject", id: subject };
}

function groupEndedBy({ ended }: RevokedEvent | ChangedEvent): string | undefined {
  if (!ended) return undefined;
  if (ended.scope === "subject") return ended.id;
  if (ended.scope === "organization") return groupIdOf(ended.id);
  return ended.scope === "everything" ? groupIdOf() : undefined;
}

/**
 * Logs changes that have been committed. A group's line gets its generation from the revoked set, since times cannot
 * tell a reader which side of the change a login at the same moment fell on.
 */
export async function auditChanges(
  { store, observer }: { readonly store: Store | undefined; readonly observer: Pick<Observer, "audit"> },
  events: readonly (RevokedEvent | ChangedEvent)[],
): Promise<void> {
  for await (const slice of slicesOf(events, LINES_PER_SLICE)) {
    const groups = slice.flatMap((event) => groupEndedBy(event) ?? []);
    // The change has been made, so its line is written even if the store fails now.
    const revoked =
      groups.length > 0 ? await store?.revocations.findMany(groups).catch(() => undefined) : undefined;
    for (const event of slice) {
      const generation = revoked?.get(groupEndedBy(event) ?? "");
      observer.audit(event.ended && generation ? { ...event, ended: { ...event.ended, generation } } : event);
    }
  }
}

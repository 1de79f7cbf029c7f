// Who an audit event is about.

import { type Grant, parentIdOf } from "../access/grant.js";
import type { Actor } from "../contract/audit.js";
import type { Involved } from "../support/errors.js";
import type { Caller } from "./authentication/caller.js";

export function involving(grant: Grant): Involved {
  return { subject: grant.subject, tokenId: grant.id, parentId: parentIdOf(grant), label: grant.label };
}

/** The fields that say who acted, and from where. */
export function by({ grant, address }: Caller): Actor {
  return { ...involving(grant), address: address?.text };
}

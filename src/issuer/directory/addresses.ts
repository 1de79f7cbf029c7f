// A caller that is tied to addresses cannot shed them by making a key, a workload or a password.

import { containsNetwork, type Network, parseNetwork } from "../../access/address.js";
import { type QualifiedName, subjectOf } from "../../access/names.js";
import { differencesBetween } from "../../contract/changes.js";
import { formatOf, requireFormat3 } from "../../store/formats.js";
import type { UserRecord } from "../../store/user-record.js";
import { field, sentence } from "../../support/sentence.js";
import type { Caller } from "../authentication/caller.js";
import { refusalOf } from "../authentication/token-checks.js";
import { boundAddress, isSelf } from "../authorization/authorize.js";
import { type Issuer, requireStore } from "../issuer.js";

type Addresses = readonly string[];

/** Undefined for a caller that may be anywhere. */
function networksOf(caller: Caller): readonly Network[] | undefined {
  const bound = boundAddress(caller);
  return bound === undefined ? caller.grant.bindings.networks : [parseNetwork(bound)];
}

function isWithinOwn(caller: Caller, allowedIps: Addresses = []): boolean {
  const own = networksOf(caller);
  return (
    !own || (allowedIps.length > 0 && allowedIps.every((text) => containsNetwork(own, parseNetwork(text))))
  );
}

function ownAddresses(caller: Caller): Addresses {
  return networksOf(caller)?.map(({ text }) => text) ?? [];
}

/** An empty list means any address. */
export function assertWithinOwnAddresses(caller: Caller, allowedIps: Addresses): void {
  if (isWithinOwn(caller, allowedIps)) return;
  const list = ownAddresses(caller).join(", ");
  throw refusalOf(
    caller.grant,
    "too_wide",
    sentence`${field("allowedIps")} must lie within the caller's own addresses: ${list}`,
  );
}

/**
 * Whether a password that a caller sets is tied to that caller's addresses. Unless the operator has chosen, it is from
 * format 3 on. Only the operator raises the format, so an upgrade alone changes nothing for running programs.
 */
async function bindsPasswords(issuer: Issuer): Promise<boolean> {
  const { confineManagers } = issuer.settings;
  if (confineManagers) return confineManagers !== "off";
  return (await formatOf(requireStore(issuer, "a user").db)) >= 3;
}

/**
 * The `allowedIps` that a user has after a change; undefined means any address. Whoever sets a password knows it,
 * so it must work from no address that they could not use themselves.
 */
export async function addressesAfter(
  issuer: Issuer,
  caller: Caller,
  user: QualifiedName & Pick<UserRecord, "allowedIps">,
  change: { readonly password?: string | undefined; readonly allowedIps?: Addresses | undefined },
): Promise<Addresses | undefined> {
  const before = user.allowedIps ?? [];
  const asked = change.allowedIps ?? before;
  const learnsPassword = change.password !== undefined && !isSelf(caller, user);
  const binds = learnsPassword && networksOf(caller) !== undefined && (await bindsPasswords(issuer));
  const after = binds && before.length === 0 && asked.length === 0 ? ownAddresses(caller) : asked;
  const moves = differencesBetween({ allowedIps: before }, { allowedIps: after }).length > 0;
  if (binds || moves) assertWithinOwnAddresses(caller, after);
  if (after.length === 0) return undefined;
  if (before.length === 0) await requireFormat3(requireStore(issuer, "a user").db, "a user with allowedIps");
  return after;
}

/** Whether the caller may give `user` more than they have. The caller might know that user's password. */
export function mayGiveTo(
  { settings }: Issuer,
  caller: Caller,
  user: Pick<UserRecord, "allowedIps">,
): boolean {
  return settings.confineManagers !== "rights" || isWithinOwn(caller, user.allowedIps);
}

export function givingOutsideRefusal(caller: Caller, user: QualifiedName): Error {
  const message = `this would give more to ${subjectOf(user)}, whose allowedIps are not within the caller's own addresses, and confineManagers is rights`;
  return refusalOf(caller.grant, "too_wide", message);
}

// Narrows and checks bindings, as their definitions say.

import type * as z from "zod";
import { invalid } from "../../support/errors.js";
import { aboutField } from "../../support/sentence.js";
import type { Address } from "../address.js";
import type { Occasions, Violation } from "./binding.js";
import { type BINDINGS, type Bindings, EVERY_BINDING } from "./definitions.js";

export type BindingRequests = NonNullable<(typeof BINDINGS)[keyof Bindings]["request"]>;

/** The fields by which a login asks for bindings. */
export type AskedBindings = {
  readonly [Request in BindingRequests as Request["field"]]?:
    | Readonly<z.output<Request["schema"]>>
    | null
    | undefined;
};

/** The bindings that a user, an API key or a workload can be given. */
export type Restrictions = Pick<Bindings, "manage" | "audience">;

function assertConsistent({ manage, audience }: Pick<AskedBindings, keyof Restrictions>): void {
  if (manage && audience)
    throw invalid(aboutField("manage", "cannot be true beside an audience, which implies false"));
}

/** What a record keeps of the restrictions asked for: only those that restrict. */
export function restrictionsOf({ manage, audience }: Pick<AskedBindings, keyof Restrictions>): Restrictions {
  assertConsistent({ manage, audience });
  return { manage: manage === false ? false : undefined, audience: audience ?? undefined };
}

/** All of `parent`, with `added` on top. It throws if one of those is wider than the parent's. */
export function narrowBindings(parent: Bindings, added: Bindings): Bindings {
  const child: Record<string, unknown> = { ...parent };
  for (const { name, narrow } of EVERY_BINDING) {
    const [own, asked] = [parent[name], added[name]];
    if (asked !== undefined) child[name] = own === undefined ? asked : narrow(own, asked);
  }
  // A service that is sent the credential must not be able to replay it at Taper.
  if (child.audience) child.manage = false;
  return child;
}

const REQUESTS = EVERY_BINDING.flatMap(({ name, request }) => (request ? [{ name, request }] : []));

/** The bindings that a login asks for, if it names any. `address` is the one that it came from. */
export function requestedBindings(
  own: Bindings,
  wish: AskedBindings,
  address: Address | undefined,
): Bindings | undefined {
  let requested: Record<string, unknown> | undefined;
  for (const { name, request } of REQUESTS) {
    const asked = wish[request.field as keyof AskedBindings];
    if (asked === undefined || asked === null) continue;
    requested ??= {};
    requested[name] = request.toValue(asked, own[name], address);
  }
  assertConsistent(wish);
  return requested;
}

/** The bindings of a user's password, an API key or a workload. */
export function bindingsOf({ manage, audience }: Restrictions, networks?: Bindings["networks"]): Bindings {
  return narrowBindings({}, { manage, audience, networks });
}

function checkedOn(when: keyof Occasions): typeof EVERY_BINDING {
  return EVERY_BINDING.filter(({ checks }) => when in checks);
}

const CHECKED_ON = {
  presented: checkedOn("presented"),
  atService: checkedOn("atService"),
  managing: checkedOn("managing"),
};

/** The first of `bindings` that the occasion does not meet. */
export function violationOf<When extends keyof Occasions>(
  bindings: Bindings,
  when: When,
  occasion: Occasions[When],
): Violation | undefined {
  for (const { name, checks } of CHECKED_ON[when]) {
    const value = bindings[name];
    const violation = value === undefined ? undefined : checks[when]?.(value, occasion);
    if (violation) return violation;
  }
  return undefined;
}

/** What a signed token would fail to say, if anything. */
export function lostBySigning(bindings: Bindings): string | undefined {
  const lost = EVERY_BINDING.find(({ name, lostBySigning }) => bindings[name] !== undefined && lostBySigning);
  return lost?.lostBySigning ?? undefined;
}

// A child never exceeds its parent: not in rights, lifetime, uses or any binding.
// Every token is made from the result of `narrow`.

import { invalid, TaperError } from "../support/errors.js";
import { aboutField, field, sentence } from "../support/sentence.js";
import type { Address } from "./address.js";
import { type AskedBindings, narrowBindings, requestedBindings } from "./bindings/enforce.js";
import { beyondAllowList } from "./containment/excess.js";
import { type Grant, lineageBelow } from "./grant.js";
import { type Entry, MAX_ENTRIES, withoutRepeats } from "./rules/entry.js";
import type { Rule } from "./rules/rule.js";
import { formatInstant } from "./time.js";

const MAX_DEPTH = 16;

/** What a caller asks to give up. */
export interface Narrowing extends AskedBindings {
  readonly limitAllow?: readonly Entry[] | null | undefined;
  readonly extraDeny?: readonly Entry[] | null | undefined;
  readonly expiresIn?: number | null | undefined;
  readonly expiresAtTime?: number | null | undefined;
  readonly usageLimit?: number | null | undefined;
  readonly label?: string | null | undefined;
  /** Where the request came from, for `bindToIp`. */
  readonly address?: Address | undefined;
}

/** In seconds. */
export interface Timing {
  readonly now: number;
  readonly defaultLifetime: number;
  readonly maxLifetime: number;
}

export function refuseUseLimited(parent: Grant): void {
  if (parent.usageLimit !== undefined) {
    throw new TaperError(
      "denied",
      "a use-limited token cannot be used to obtain another token or a key, or to change a user or a provider key",
    );
  }
}

function narrowDeny({ deny: inherited }: Rule, { extraDeny }: Narrowing): readonly Entry[] {
  const deny = extraDeny ? withoutRepeats([...inherited, ...extraDeny]) : inherited;
  if (deny.length <= MAX_ENTRIES) return deny;
  throw invalid(
    aboutField("extraDeny", `with the inherited ones, the deny list has more than ${MAX_ENTRIES} entries`),
  );
}

/** Undefined when none is asked for. */
export function askedExpiry({ expiresIn, expiresAtTime }: Narrowing, now: number): number | undefined {
  const asked = expiresAtTime ?? (expiresIn ? now + expiresIn : undefined);
  if (asked !== undefined && asked <= now) throw invalid(`the expiry ${formatInstant(asked)} is in the past`);
  return asked;
}

function narrowExpiry(parent: Grant, wish: Narrowing, timing: Timing): number {
  const wanted = askedExpiry(wish, timing.now) ?? timing.now + timing.defaultLifetime;
  if (parent.expiresAt <= timing.now) throw new TaperError("expired_token", "the token has expired");
  return Math.min(wanted, parent.expiresAt, timing.now + timing.maxLifetime);
}

export async function narrow(parent: Grant, wish: Narrowing, timing: Timing): Promise<Grant> {
  refuseUseLimited(parent);
  const lineage = lineageBelow(parent);
  if (lineage.ancestorIds.length > MAX_DEPTH) {
    throw new TaperError("denied", `this token is ${MAX_DEPTH} re-issues deep, which is the limit`);
  }
  const excess = wish.limitAllow && (await beyondAllowList(wish.limitAllow, parent.rule.allow));
  if (excess)
    throw new TaperError(
      "too_wide",
      sentence`${field("limitAllow")} goes beyond the caller's allow list: ${excess}`,
    );
  const rule = { allow: wish.limitAllow ?? parent.rule.allow, deny: narrowDeny(parent.rule, wish) };
  const expiresAt = narrowExpiry(parent, wish, timing);
  const requested = requestedBindings(parent.bindings, wish, wish.address);
  return {
    subject: parent.subject,
    rule,
    expiresAt,
    lineage,
    bindings: requested ? narrowBindings(parent.bindings, requested) : parent.bindings,
    usageLimit: wish.usageLimit ?? undefined,
    label: wish.label ?? parent.label,
  };
}

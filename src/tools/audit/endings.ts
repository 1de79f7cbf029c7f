// What the lines of a log say they ended, and whether that reaches a token.

import type { Ending } from "../../contract/audit.js";

/** An ending, and when it was logged. */
export interface Logged {
  readonly ending: Ending;
  readonly atMs: number;
  /** "unknown" where the line leaves it open whether anything ended. */
  readonly fate: Fate;
}

export type Fate = "revoked" | "spent" | "unknown";

/** One thing that a token belongs to, and since when. */
export interface Membership {
  readonly of: Ending;
  /** Left out for an id, whose revocation does not depend on when the token began. */
  readonly sinceMs?: number;
  readonly generation?: number | undefined;
}

/**
 * A login that was under way, or an instance that has not caught up, can issue a token that is dead from the start.
 * One that is issued later than this shows that the revocation was undone, as by a restore that left no line.
 */
const LONGEST_DELAY_MS = 5 * 60_000;

function nameOf(ending: Ending): string {
  switch (ending.scope) {
    case "token":
      return `token ${ending.id} ${ending.subject ?? ""}`;
    case "pair":
    case "key":
    case "subject":
    case "organization":
      return `${ending.scope} ${ending.id}`;
    case "everything":
    case "listed":
      return ending.scope;
  }
}

/** Generations decide, as they do on the server. Times stand in where a line has none. */
function reaches({ ending, atMs }: Logged, { sinceMs = 0, generation }: Membership): boolean {
  if (ending.generation === undefined || generation === undefined) return atMs >= sinceMs;
  return generation < ending.generation;
}

export class Endings {
  readonly #byName = new Map<string, Logged[]>();
  readonly #restoredAtMs: number;

  /** A restore may have undone whatever came before it. */
  constructor(all: Iterable<Logged>, restoredAtMs: number) {
    this.#restoredAtMs = restoredAtMs;
    for (const logged of all) {
      const name = nameOf(logged.ending);
      const same = this.#byName.get(name);
      if (same) same.push(logged);
      else this.#byName.set(name, [logged]);
    }
  }

  /** Undefined if nothing ended the token before it expired. */
  fateOf(memberships: readonly Membership[], issuedAtMs: number, expiresAtMs: number): Fate | undefined {
    const fates = new Set<Fate>();
    for (const membership of memberships) {
      for (const logged of this.#byName.get(nameOf(membership.of)) ?? []) {
        const { atMs, fate } = logged;
        if (atMs >= expiresAtMs || atMs + LONGEST_DELAY_MS < issuedAtMs || !reaches(logged, membership))
          continue;
        fates.add(atMs < this.#restoredAtMs ? "unknown" : fate);
        if (fates.has("revoked")) return "revoked";
      }
    }
    return (["spent", "unknown"] as const).find((fate) => fates.has(fate));
  }
}

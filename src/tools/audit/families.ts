// Families of tokens, and what became of each, as far as an audit log tells.
//
// Ids, generations and times decide, not the order of lines, so the logs of several instances may be joined in any order.

import { splitSubject } from "../../access/names.js";
import { formatInstant } from "../../access/time.js";
import type { ChangedEvent, Ending } from "../../contract/audit.js";
import { Endings, type Fate, type Logged, type Membership } from "./endings.js";
import { type AuditLine, type Issue, isCall } from "./lines.js";
import { endedByOldLine, type KeySighting, keyUpdates, refreshes } from "./old-lines.js";

export interface Member extends Pick<Issue, "id" | "kind" | "subject" | "parentId" | "label" | "pairId"> {
  readonly depth: number;
  readonly issuedAt: string | undefined;
  readonly expiresAtTime: string | undefined;
  readonly state: "live" | "expired" | Fate;
  /** Whether no later member has the same parent. */
  readonly isLast: boolean;
}

type Life = Pick<Member, "issuedAt" | "expiresAtTime" | "state">;

/** Deeper than any token, so only a damaged log gets there. */
const DEEPEST = 64;

function isChange({ event, what }: AuditLine, wanted: ChangedEvent["what"]): boolean {
  return event === "changed" && what === wanted;
}

function groupsOf(subject: string): Ending[] {
  const { organization } = splitSubject(subject);
  return [
    { scope: "subject", id: subject },
    { scope: "organization", id: organization },
    { scope: "everything" },
  ];
}

export class Families {
  readonly #issues = new Map<string, Issue>();
  readonly #logged: Logged[] = [];
  readonly #keyChanges: KeySighting[] = [];
  /** The key that each pair is bound to, which its first tokens may have begun without. */
  readonly #keyByPair = new Map<string | undefined, string>();
  #restoredAtMs = 0;
  #lastMs = 0;
  /** How many lines before this one have the same time. */
  #tied = 0;

  add(line: AuditLine): void {
    const timeMs = Date.parse(line.time);
    this.#tied = timeMs === this.#lastMs ? this.#tied + 1 : 0;
    this.#lastMs = timeMs;
    const atMs = timeMs + Math.min(this.#tied, 1023) / 1024;
    switch (line.event) {
      case "issued":
        this.#addIssue(line, atMs);
        break;
      case "revoked":
      case "changed":
        this.#addChange(line, atMs);
        break;
      default:
        line.event satisfies "allowed" | "refused";
    }
  }

  #addIssue(line: AuditLine, atMs: number): void {
    const { what: kind, tokenId: id, subject, parentId, label, keyId, pairId, expiresAt, generation } = line;
    if (!id || !subject || !expiresAt) return;
    const consumer = line.target;
    this.#issues.set(id, {
      id,
      kind,
      subject,
      parentId,
      label,
      keyId,
      pairId,
      consumer,
      generation,
      expiresAt,
      atMs,
    });
    if (kind === "refresh" && pairId && keyId) this.#keyByPair.set(pairId, keyId);
    if (line.ended) this.#logged.push({ ending: line.ended, atMs, fate: "spent" });
  }

  #addChange(line: AuditLine, atMs: number): void {
    const { target: subject, keyId, ended } = line;
    const ending = ended ?? endedByOldLine(line);
    if (ending) this.#logged.push({ ending, atMs, fate: "revoked" });
    const isOldUpdate = ended === undefined && isChange(line, "api_key_updated");
    if (subject && keyId) this.#keyChanges.push({ subject, keyId, atMs, isOldUpdate });
    if (isChange(line, "store_restored")) this.#restoredAtMs = Math.max(this.#restoredAtMs, atMs);
  }

  /** Adds the token that made a call, for a log that may lack its issue, as a gateway's does. */
  addCaller(line: AuditLine): void {
    const { tokenId: id, subject, parentId, label, time } = line;
    if (!isCall(line) || !id || !subject) return;
    const [known, atMs] = [this.#issues.get(id), Date.parse(time)];
    if (known && (known.expiresAt !== undefined || known.atMs <= atMs)) return;
    this.#issues.set(id, { id, kind: "access", subject, parentId, label, atMs });
  }

  /** Each token before its children, oldest first. `from` picks the family of one token or pair. */
  *members(nowMs: number, from?: string): Generator<Member> {
    const issues = [...this.#issues.values()].sort((a, b) => a.atMs - b.atMs);
    const children = new Map<string | undefined, Issue[]>();
    for (const issue of issues) {
      const siblings = children.get(issue.parentId);
      if (siblings) siblings.push(issue);
      else children.set(issue.parentId, [issue]);
    }
    const endings = new Endings(
      [...this.#logged, ...keyUpdates(this.#keyChanges, issues), ...refreshes(issues)],
      this.#restoredAtMs,
    );
    const drawn = new Set<Issue>();
    const describe = (issue: Issue): Life => this.#lifeOf(issue, endings, nowMs);
    function* family(siblings: readonly Issue[], depth: number): Generator<Member> {
      for (const issue of siblings) {
        if (drawn.has(issue) || depth > DEEPEST) continue;
        drawn.add(issue);
        const { id, kind, subject, parentId, label, pairId } = issue;
        const isLast = issue === siblings.at(-1);
        yield { id, kind, subject, parentId, label, pairId, depth, isLast, ...describe(issue) };
        yield* family(children.get(id) ?? [], depth + 1);
      }
    }
    yield* family(
      issues.filter((issue) => this.#isRoot(issue, from)),
      0,
    );
  }

  #isRoot({ id, parentId, pairId }: Issue, from: string | undefined): boolean {
    const isOrphan = parentId === undefined || !this.#issues.has(parentId);
    if (from === undefined) return isOrphan;
    return id === from || (isOrphan && (parentId === from || pairId === from));
  }

  #lifeOf(issue: Issue, endings: Endings, nowMs: number): Life {
    const { atMs, expiresAt } = issue;
    const expiresAtMs = (expiresAt ?? Number.POSITIVE_INFINITY) * 1000;
    const fate = endings.fateOf(this.#membershipsOf(issue), atMs, expiresAtMs);
    if (expiresAt === undefined)
      return { issuedAt: undefined, expiresAtTime: undefined, state: fate ?? "unknown" };
    const hasExpired = expiresAtMs <= nowMs && (fate === undefined || fate === "unknown");
    return {
      issuedAt: formatInstant(Math.floor(atMs / 1000)),
      expiresAtTime: formatInstant(expiresAt),
      state: hasExpired ? "expired" : (fate ?? "live"),
    };
  }

  /** Everything whose end is the token's end. */
  #membershipsOf(issue: Issue): Membership[] {
    const { subject, consumer } = issue;
    const ids: Ending[] = [];
    let oldest = issue;
    let [id, steps]: [string | undefined, number] = [issue.id, 0];
    for (; id !== undefined && steps <= DEEPEST; id = this.#issues.get(id)?.parentId, steps++) {
      oldest = this.#issues.get(id) ?? oldest;
      ids.push({ scope: "token", id });
      // A service token's own reference is not among the ids that can be revoked by name.
      if (steps > 0 || issue.kind !== "service") ids.push({ scope: "token", id, subject });
    }
    // A line about a call, or an old one about a service token, leaves these to the line of an ancestor.
    const { pairId = oldest.pairId, keyId = oldest.keyId, generation = oldest.generation } = issue;
    if (pairId) ids.push({ scope: "pair", id: pairId });
    for (const key of [keyId, this.#keyByPair.get(pairId)]) if (key) ids.push({ scope: "key", id: key });
    return [
      ...ids.map((of) => ({ of })),
      ...groupsOf(subject).map((of) => ({ of, sinceMs: oldest.atMs, generation })),
      ...(consumer ? groupsOf(consumer) : []).map((of) => ({ of, sinceMs: issue.atMs })),
    ];
  }
}

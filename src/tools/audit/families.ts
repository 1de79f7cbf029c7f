// Families of tokens, and what became of each, as far as an audit log tells.
//
// Ids and times decide, not the order of lines, so the logs of several instances may be joined in any order.

import { splitSubject } from "../../access/names.js";
import { formatInstant } from "../../access/time.js";
import type { AuditLine } from "./lines.js";

interface Issue extends Pick<AuditLine, "parentId" | "label" | "keyId" | "pairId"> {
  readonly id: string;
  readonly kind: string;
  readonly subject: string;
  /** With a fraction that keeps the lines of one millisecond in the order of the log. */
  readonly atMs: number;
  /** Undefined for a token that the log shows only making calls. `atMs` is then the time of its first call. */
  readonly expiresAt: number | undefined;
}

export interface Member extends Pick<Issue, "id" | "kind" | "subject" | "parentId" | "label" | "pairId"> {
  readonly depth: number;
  readonly issuedAt: string | undefined;
  readonly expiresAtTime: string | undefined;
  readonly state: "live" | "expired" | "revoked" | "unknown";
  /** Whether no later member has the same parent. */
  readonly isLast: boolean;
}

/** Changes that end every token of their target. */
const ENDING_CHANGES = [
  "user_updated",
  "user_deleted",
  "password_reset",
  "workload_replaced",
  "workload_deleted",
];
/** Deeper than any token, so only a damaged log gets there. */
const DEEPEST = 64;

function byTime(a: Issue, b: Issue): number {
  return a.atMs - b.atMs;
}

/** What a line revokes: one token, pair or key, or all the tokens that a user, an organisation or everyone has by then. */
function scopeOf({ event, what, target, detail, keyId }: AuditLine): string | undefined {
  if (event === "changed") return ENDING_CHANGES.includes(what) ? `user ${target}` : undefined;
  if (event !== "revoked") return undefined;
  if (what === "token_by_id") return `token ${target} of ${detail}`;
  if (what === "api_key") return `api_key ${keyId}`;
  return what === "everything" ? what : `${what} ${target}`;
}

function append<Key, Item>(lists: Map<Key, Item[]>, key: Key, item: Item): void {
  const list = lists.get(key);
  if (list) list.push(item);
  else lists.set(key, [item]);
}

export class Families {
  readonly #issues = new Map<string, Issue>();
  /** The times at which each scope was revoked. */
  readonly #revocations = new Map<string, number[]>();
  #lastMs = 0;
  /** How many lines before this one have the same time. */
  #tied = 0;

  add(line: AuditLine): void {
    const { event, what: kind, tokenId: id, subject, parentId, label, keyId, pairId, expiresAt } = line;
    const timeMs = Date.parse(line.time);
    this.#tied = timeMs === this.#lastMs ? this.#tied + 1 : 0;
    this.#lastMs = timeMs;
    const atMs = timeMs + Math.min(this.#tied, 1023) / 1024;
    if (event === "issued" && id && subject && expiresAt)
      this.#issues.set(id, { id, kind, subject, parentId, label, keyId, pairId, expiresAt, atMs });
    const scope = scopeOf(line);
    if (scope !== undefined) append(this.#revocations, scope, atMs);
  }

  /** Adds the token that made a call, for a log that may lack its issue, as a gateway's does. */
  addCaller({ event, tokenId: id, subject, parentId, label, time }: AuditLine): void {
    if (event !== "allowed" || !id || !subject) return;
    const [known, atMs] = [this.#issues.get(id), Date.parse(time)];
    if (known && (known.expiresAt !== undefined || known.atMs <= atMs)) return;
    const unknown = { keyId: undefined, pairId: undefined, expiresAt: undefined };
    this.#issues.set(id, { id, kind: "access", subject, parentId, label, atMs, ...unknown });
  }

  /** Each token before its children, oldest first. `from` picks the family of one token or pair. */
  *members(nowMs: number, from?: string): Generator<Member> {
    const children = new Map<string | undefined, Issue[]>();
    const issues = [...this.#issues.values()].sort(byTime);
    for (const issue of issues) append(children, issue.parentId, issue);
    const drawn = new Set<Issue>();
    const describe = this.#describe.bind(this);
    function* family(siblings: readonly Issue[], depth: number): Generator<Member> {
      for (const issue of siblings) {
        if (drawn.has(issue) || depth > DEEPEST) continue;
        drawn.add(issue);
        yield describe(issue, nowMs, depth, issue === siblings.at(-1));
        yield* family(children.get(issue.id) ?? [], depth + 1);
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

  #describe(issue: Issue, nowMs: number, depth: number, isLast: boolean): Member {
    const { id, kind, subject, parentId, label, pairId, atMs, expiresAt } = issue;
    const place = { id, kind, subject, parentId, label, pairId, depth, isLast };
    if (expiresAt === undefined) {
      const state = this.#isRevoked(issue) ? "revoked" : "unknown";
      return { ...place, issuedAt: undefined, expiresAtTime: undefined, state };
    }
    const unrevoked = expiresAt * 1000 <= nowMs ? "expired" : "live";
    return {
      ...place,
      issuedAt: formatInstant(Math.floor(atMs / 1000)),
      expiresAtTime: formatInstant(expiresAt),
      state: this.#isRevoked(issue) ? "revoked" : unrevoked,
    };
  }

  /** A token that expired before the revocation came is only expired. */
  #isRevoked(issue: Issue): boolean {
    const { subject, keyId, pairId, expiresAt = Number.POSITIVE_INFINITY } = issue;
    const scopes = [...(pairId ? [`pair ${pairId}`] : []), ...(keyId ? [`api_key ${keyId}`] : [])];
    let [id, steps]: [string | undefined, number] = [issue.id, 0];
    let oldest = issue;
    for (; id !== undefined && steps <= DEEPEST; id = this.#issues.get(id)?.parentId, steps++) {
      scopes.push(`token ${id}`, `token ${id} of ${subject}`);
      oldest = this.#issues.get(id) ?? oldest;
    }
    const groups = [`user ${subject}`, `organization ${splitSubject(subject).organization}`, "everything"];
    const cameAfter = (scope: string, sinceMs: number): boolean =>
      this.#revocations.get(scope)?.some((atMs) => atMs >= sinceMs && atMs < expiresAt * 1000) ?? false;
    return (
      scopes.some((scope) => cameAfter(scope, 0)) || groups.some((scope) => cameAfter(scope, oldest.atMs))
    );
  }
}

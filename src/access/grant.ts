// What a credential is worth, and the ids by which it can be revoked.

import type { Bindings } from "./bindings/definitions.js";
import type { Rule } from "./rules/rule.js";

/** The ids of everything that a credential came from. Revoking any of them ends it. */
export interface Lineage {
  /** Of its user's or workload's current credentials, or of the API key that works alone. */
  readonly credentialId: string;
  /** For a workload: tells apart the outside identities that log in as it. Nothing revokes it. */
  readonly identityId: string | undefined;
  /** Of the API key that was sent beside those, and of its pair, in that order. It may have neither. */
  readonly keyAndPairIds: readonly string[];
  /** Of the tokens above it, oldest first. */
  readonly ancestorIds: readonly string[];
  /** The store's generation when the credentials were read. It is 0 before format 3, and without a store. */
  readonly generation: number;
}

export interface Grant {
  /** Only a token has one. */
  readonly id?: string | undefined;
  readonly subject: string;
  readonly rule: Rule;
  readonly expiresAt: number;
  readonly lineage: Lineage;
  readonly bindings: Bindings;
  readonly usageLimit?: number | undefined;
  /** What its holder calls it, such as a job's name. It restricts nothing, and proves nothing. */
  readonly label?: string | undefined;
}

/** Starts an `identityId`. An older reader takes that for one more id, and hands it on to children. */
export const IDENTITY_PREFIX = "identity:";

/** The lineage of a password, an API key or a workload. */
export function lineageOf(credentialId: string, generation = 0): Lineage {
  return { credentialId, identityId: undefined, keyAndPairIds: [], ancestorIds: [], generation };
}

/** The lineage of a token that is made from `parent`. */
export function lineageBelow(parent: Grant): Lineage {
  const { credentialId, identityId, keyAndPairIds, generation } = parent.lineage;
  return { credentialId, identityId, keyAndPairIds, ancestorIds: tokenIdsOf(parent), generation };
}

/** In the order in which tokens and service tokens store them. */
export function lineageToList({ credentialId, identityId, keyAndPairIds, ancestorIds }: Lineage): string[] {
  const ids = identityId ? [credentialId, identityId] : [credentialId];
  ids.push(...keyAndPairIds, ...ancestorIds);
  return ids;
}

/** The last `depth` of the ids are those of tokens. */
export function lineageFromList(
  [credentialId = "", ...others]: readonly string[],
  depth: number,
  generation = 0,
): Lineage {
  const firstAncestor = Math.max(0, others.length - depth);
  const identityId = others.find((id) => id.startsWith(IDENTITY_PREFIX));
  return {
    credentialId,
    identityId,
    keyAndPairIds: others.slice(0, firstAncestor).filter((id) => id !== identityId),
    ancestorIds: others.slice(firstAncestor),
    generation,
  };
}

/** The ids of its lineage, and its own. */
export function idsOf({ id, lineage }: Grant): readonly string[] {
  const ids = lineageToList(lineage);
  if (id !== undefined) ids.push(id);
  return ids;
}

/** The ids of its ancestors, oldest first, and its own. */
export function tokenIdsOf({ id, lineage: { ancestorIds } }: Grant): readonly string[] {
  return id === undefined ? ancestorIds : [...ancestorIds, id];
}

/** Undefined for a token that came straight from a login. */
export function parentIdOf({ lineage }: Grant): string | undefined {
  return lineage.ancestorIds.at(-1);
}

/**
 * What is revoked when a token is named by its id alone. Tokens are not stored, so nothing says whose that id is;
 * with the subject in it, the revocation can touch no one else's token, and no id of another kind.
 */
export function subjectScopedId(subject: string, tokenId: string): string {
  return `${subject} ${tokenId}`;
}

/** Undefined for an id that did not come from `subjectScopedId`. */
export function subjectOfScopedId(id: string): string | undefined {
  const space = id.indexOf(" ");
  return space < 0 ? undefined : id.slice(0, space);
}

/** The id of the group of all tokens of an organisation or, with none named, of all tokens. */
export function groupIdOf(organization = ""): string {
  return `${organization}/`;
}

/**
 * The ids of the groups that a subject's tokens belong to. The first is the subject itself.
 * Revoking a group ends only those of its tokens that have an earlier generation than the revocation.
 */
export function groupIdsOf(subject: string): string[] {
  return [subject, groupIdOf(subject.slice(0, subject.indexOf("/"))), groupIdOf()];
}

/** The ids under which the token, or one of its ancestors, would be revoked by its id alone. */
export function scopedIdsOf(grant: Grant): string[] {
  return tokenIdsOf(grant).map((id) => subjectScopedId(grant.subject, id));
}

/** The ids whose revocation ends `grant`. */
export function revocationIdsOf(grant: Grant): readonly string[] {
  return [...idsOf(grant), ...groupIdsOf(grant.subject), ...scopedIdsOf(grant)];
}

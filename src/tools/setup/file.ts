// Reads the file that describes an organisation, and checks all that can be checked without a server.

import { beyondAllowList } from "../../access/containment/excess.js";
import { type Entry, parseEntry } from "../../access/rules/entry.js";
import { type Definition, definitionOf, KIND_NAMES, type Kind } from "../../contract/records.js";
import type { FieldPath, WrittenDocument } from "../../settings/document.js";
import { refuseGuessedClaims } from "../../settings/guessed-claims.js";
import { invalid, type TaperError, withErrorPrefix } from "../../support/errors.js";
import { setupSchema } from "./schema.js";

export type ByKind<Item> = Readonly<Record<Kind, ReadonlyMap<string, Item>>>;

export interface Setup {
  readonly organization: string;
  readonly allowCrossOrganizationAccess: boolean;
  readonly records: ByKind<Definition>;
  /** A complaint that names the file, the line and the field. */
  errorAt(path: FieldPath, message: string): TaperError;
}

export function byKind<Item>(make: (kind: Kind) => ReadonlyMap<string, Item>): ByKind<Item> {
  return {
    roles: make("roles"),
    users: make("users"),
    workloads: make("workloads"),
    apiKeys: make("apiKeys"),
  };
}

/** The first allow entry of a role or user that leaves the organisation's scope. Keys and workloads need no consent. */
export async function firstCrossing(
  organization: string,
  records: ByKind<Definition>,
): Promise<{ path: FieldPath; excess: string } | undefined> {
  const scope: Entry[] = [parseEntry(`all:${organization}`, "allow")];
  for (const kind of ["roles", "users"] as const) {
    for (const [name, { accessRule }] of records[kind]) {
      for (const [index, text] of accessRule?.allow.entries() ?? []) {
        const excess = await beyondAllowList([parseEntry(text, "allow")], scope);
        if (excess) return { path: [kind, name, "accessRule", "allow", index], excess };
      }
    }
  }
  return undefined;
}

function refuseNamesAlikeButForCase({ records, errorAt }: Setup): void {
  for (const kind of KIND_NAMES) {
    const folded = new Set<string>();
    for (const name of records[kind].keys()) {
      if (folded.has(name.toLowerCase()))
        throw errorAt([kind, name], "differs only in case from another name");
      folded.add(name.toLowerCase());
    }
  }
}

/** `source` names the file in complaints. */
export async function setupIn(document: WrittenDocument, source: string): Promise<Setup> {
  const written = withErrorPrefix(source, () => document.validate(setupSchema));
  const errorAt = (path: FieldPath, message: string): TaperError => {
    const field = path.filter((step) => typeof step === "string").join(".");
    return invalid(`${source}: line ${document.lineOf(path)}: ${field}: ${message}`);
  };
  const definitionsOf = (kind: Kind): Map<string, Definition> => {
    const definitions = new Map<string, Definition>();
    for (const [name, given] of Object.entries(written[kind] ?? {})) {
      if (given?.manage && given.audience)
        throw errorAt([kind, name, "manage"], "cannot be true beside an audience, which implies false");
      definitions.set(name, definitionOf(kind, given ?? {}));
    }
    return definitions;
  };
  const { organization } = written;
  const allowCrossOrganizationAccess = written.allowCrossOrganizationAccess ?? false;
  const setup = { organization, allowCrossOrganizationAccess, records: byKind(definitionsOf), errorAt };
  refuseNamesAlikeButForCase(setup);
  for (const [name, { claims }] of setup.records.workloads)
    withErrorPrefix(source, () => refuseGuessedClaims(document, ["workloads", name, "claims"], claims));
  const crossing = allowCrossOrganizationAccess
    ? undefined
    : await firstCrossing(organization, setup.records);
  if (!crossing) return setup;
  throw errorAt(
    crossing.path,
    `${crossing.excess}, which is outside the scope ${organization}; if that is meant, put "allowCrossOrganizationAccess: true" at the top of the file`,
  );
}

// Writes the file that describes an organisation as it is now.

import { Document, isScalar, visit } from "yaml";
import type { TaperClient } from "../../client/index.js";
import { type Definition, definitionOf, fieldsOf, KIND_NAMES, type Kind } from "../../contract/records.js";
import { printable } from "../../support/text.js";
import { byKind, firstCrossing } from "./file.js";
import { fetchOrganization } from "./plan.js";

function withoutDefaults(kind: Kind, record: Definition): object {
  const defaults = definitionOf(kind, {});
  const given = fieldsOf(kind).filter((field) => {
    if (field === "accessRule" && kind === "roles") return true;
    return record[field] !== undefined && JSON.stringify(record[field]) !== JSON.stringify(defaults[field]);
  });
  const lists = Object.entries(record.accessRule ?? {}).filter(([, entries]) => entries.length > 0);
  return Object.fromEntries(
    given.map((field) => [field, field === "accessRule" ? Object.fromEntries(lists) : record[field]]),
  );
}

/** People who sign in are left out, since their provider says who they are and which roles they have. */
export async function exportSetup(client: TaperClient, organization: string): Promise<object> {
  const stored = await fetchOrganization(client, organization);
  const records = byKind((kind) => new Map([...stored[kind]].filter(([, { person }]) => !person)));
  const sections = KIND_NAMES.filter((kind) => records[kind].size > 0).map((kind) => [
    kind,
    Object.fromEntries(Array.from(records[kind], ([name, record]) => [name, withoutDefaults(kind, record)])),
  ]);
  const crosses = await firstCrossing(organization, records);
  return {
    organization,
    ...(crosses && { allowCrossOrganizationAccess: true }),
    ...Object.fromEntries(sections),
  };
}

export function toYaml(setup: object): string[] {
  // `compat` puts in quotes what an older YAML would not read as text, such as `no`.
  const document = new Document(setup, { compat: "yaml-1.1", aliasDuplicateObjects: false });
  visit(document, {
    Scalar(_, scalar, ancestors) {
      // Only within double quotes do the escapes that keep a terminal safe stand for the same text.
      if (typeof scalar.value === "string" && printable(scalar.value) !== scalar.value)
        scalar.type = "QUOTE_DOUBLE";
      // The file takes a claim that is not text only with its tag.
      const inClaims = ancestors.some(
        (node) => "key" in node && isScalar(node.key) && node.key.value === "claims",
      );
      if (!inClaims || typeof scalar.value === "string") return;
      scalar.tag = `tag:yaml.org,2002:${typeof scalar.value === "number" ? "int" : "bool"}`;
    },
  });
  return document.toString({ lineWidth: 0 }).trimEnd().split("\n");
}

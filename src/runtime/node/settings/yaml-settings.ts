// People may write a structured setting or a list in YAML, with comments. It is turned into JSON here, as it is
// read, so that the settings' own readers need no YAML, and neither does a Worker or a guard.

import { DEFINITIONS, type SettingName } from "../../../settings/definitions.js";
import { type FieldPath, readYaml } from "../../../settings/document.js";
import { refuseGuessedClaims } from "../../../settings/guessed-claims.js";
import type { RawValue } from "../../../settings/values.js";
import { invalid, messageOf } from "../../../support/errors.js";
import { decodeText } from "../../../support/text.js";

const STRUCTURED: readonly SettingName[] = ["users", "roles", "workloads", "identityProviders"];
const LISTS: readonly SettingName[] = ["trustedProxies", "extraMethods", "corsOrigins", "signedAudiences"];

const COMMENT = /(^|\s)#.*/g;
const START_OF_YAML_LIST = /^\s*(\[|-\s|---\s)/;

/** A workload, or a provider with people. */
type WithClaims = { readonly claims?: object; readonly people?: { readonly claims?: object } };

function complaintAbout(name: SettingName, text: string): string | undefined {
  try {
    DEFINITIONS[name].read(text);
    return undefined;
  } catch (error) {
    return messageOf(error);
  }
}

/** The field that a complaint begins with, such as `[2].accessRule.allow`. */
function pathIn(complaint: string): FieldPath | undefined {
  return /^\[\d+\]\S*(?=: )/.exec(complaint)?.[0].match(/\w+/g) ?? undefined;
}

function fromYaml(name: SettingName, text: string): string {
  const document = readYaml(text);
  if (!Array.isArray(document.value)) throw document.complaintAt([], "must be a list");
  const json = JSON.stringify(document.value);
  const complaint = complaintAbout(name, json);
  if (complaint !== undefined) {
    const path = pathIn(complaint);
    throw path ? document.complaintAt(path, complaint) : invalid(complaint);
  }
  for (const [index, { claims, people }] of (document.value as WithClaims[]).entries()) {
    refuseGuessedClaims(document, [index, "claims"], claims);
    refuseGuessedClaims(document, [index, "people", "claims"], people?.claims);
  }
  return json;
}

/** `raw`, in a form that the setting's reader takes. JSON that it takes already stays as it is. */
export function withoutYaml(name: SettingName, raw: RawValue): RawValue {
  if (!STRUCTURED.includes(name) && !LISTS.includes(name)) return raw;
  const text = typeof raw === "string" ? raw : decodeText(raw);
  const uncommented = text.replace(COMMENT, "$1");
  if (LISTS.includes(name) && !START_OF_YAML_LIST.test(uncommented)) return uncommented;
  const isJson = text.trimStart().startsWith("[") && complaintAbout(name, text) === undefined;
  return isJson || text.trim() === "" ? raw : fromYaml(name, text);
}

import { type Verb, verbOf } from "../access/rules/policy.js";
import { invalid } from "../support/errors.js";
import { knownName, quote } from "../support/text.js";
import { list, type RawValue } from "./values.js";

const MOST_METHODS = 64;

/** Reads `PROPFIND=read,MKCOL=write`. */
export function readExtraMethods(raw: RawValue): Readonly<Record<string, Verb>> {
  const verbs = new Map<string, Verb>();
  for (const item of list(raw)) {
    const [, name, written] = /^([A-Za-z][\w-]{0,31})=(.*)$/.exec(item) ?? [];
    if (!name) throw invalid(`${quote(item)} is not <method>=<verb> without spaces, such as PROPFIND=read`);
    const method = name.toUpperCase();
    const verb = knownName<Verb>(written ?? "", ["read", "write", "delete"]);
    const known = verbOf(method) ?? verbs.get(method) ?? verb;
    if (known !== verb) throw invalid(`${method} already has the verb ${known}`);
    verbs.set(method, verb);
  }
  if (verbs.size > MOST_METHODS) throw invalid(`has more than ${MOST_METHODS} methods`);
  return Object.fromEntries(verbs);
}

// What a command inherits from `taper run`: every variable, except those that would give it more rights than its token.

import { readTokenFile } from "../../runtime/node/job-credentials.js";
import { utf8 } from "../../support/bytes.js";
import { SecretPatterns } from "../../support/secrets/patterns.js";
import { Search } from "../../support/secrets/search.js";
import { readLogins } from "../saved/logins.js";

/** Every variable of Taper's is withheld, so that a new one cannot be forgotten. */
const OWN = /^TAPER_/i;
/** With these, GitHub gives out identity tokens. */
const GITHUB = /^ACTIONS_ID_TOKEN_REQUEST_/i;
const WORKLOAD = /^TAPER_(WORKLOAD$|IDENTITY_)/i;
const SECRET = /^(TAPER_.*(TOKEN|TOKEN_FILE|PASSWORD|KEYS?|STORE)|ACTIONS_ID_TOKEN_REQUEST_TOKEN)$/i;
const TOKEN_FILE = /^TAPER_.*TOKEN_FILE$/i;
const OWN_FILE = /^TAPER_.*_FILE$/i;

/** A short secret could occur in a value by chance, so it must match the whole value, and a very short one is ignored. */
function testForCopies(secrets: readonly string[]): (value: string) => boolean {
  const long = secrets.filter(({ length }) => length >= 12);
  const patterns = long.length > 0 ? new SecretPatterns(long) : undefined;
  return (value) => {
    if (value.length >= 8 && secrets.includes(value)) return true;
    try {
      return patterns !== undefined && new Search(patterns).next(utf8(value)).length > 0;
    } catch {
      // The value is so like a secret that the search gave up.
      return true;
    }
  };
}

function savedTokens(): string[] {
  try {
    return readLogins().logins.map(({ token }) => token);
  } catch {
    // A damaged file must not stop a job that has other credentials.
    return [];
  }
}

function secretsIn(name: string, value: string): string[] {
  if (!SECRET.test(name)) return [];
  try {
    return TOKEN_FILE.test(name) ? [value, readTokenFile(name, value)] : [value.trim()];
  } catch {
    // A file that cannot be read has no token to look for.
    return [value];
  }
}

/** A job that has nothing to do with a workload keeps GitHub's identity, which it may need for another service. */
async function withheldNames(subject: () => Promise<string>): Promise<string[]> {
  const names = Object.keys(process.env);
  const [own, github] = [names.filter((name) => OWN.test(name)), names.filter((name) => GITHUB.test(name))];
  if (github.length === 0) return own;
  const mayBeWorkload =
    own.some((name) => WORKLOAD.test(name)) ||
    (await subject().then(
      (name) => name.includes("/workload:"),
      () => true,
    ));
  return mayBeWorkload ? [...own, ...github] : own;
}

/** The files that the parent's own credentials and settings come from. */
export function secretFiles(): string[] {
  return Object.entries(process.env).flatMap(([name, path]) => (OWN_FILE.test(name) && path ? [path] : []));
}

/**
 * Also drops any other variable that holds a copy of a secret, or the path of a file with one.
 * `keyVariables` hold further secrets: the real keys of upstreams.
 */
export async function inheritedEnvironment(
  subject: () => Promise<string>,
  keyVariables: readonly string[],
): Promise<NodeJS.ProcessEnv> {
  const own = await withheldNames(subject);
  const withheld = [...own, ...keyVariables];
  const holdsCopy = testForCopies([
    ...savedTokens(),
    ...own.flatMap((name) => secretsIn(name, process.env[name] ?? "")),
    ...keyVariables.flatMap((name) => process.env[name]?.trim() ?? []),
  ]);
  return Object.fromEntries(
    Object.entries(process.env).filter(([name, value = ""]) => !withheld.includes(name) && !holdsCopy(value)),
  );
}

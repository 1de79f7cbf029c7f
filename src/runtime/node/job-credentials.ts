// The credentials that a job finds in its environment, as options for the client.

import { createHash } from "node:crypto";
import { existsSync, readFileSync, statSync } from "node:fs";
import { basename } from "node:path";
import { parseUserName } from "../../access/names.js";
import { invalid, withErrorPrefix } from "../../support/errors.js";
import { decodeText, quote } from "../../support/text.js";
import { askGitHub, type Fetch } from "./github-identity.js";

export type Variables = Readonly<Record<string, string | undefined>>;
type Source = () => string | Promise<string>;

export type JobCredentials = { token: string | Source } | { workload: string; identityToken: Source };

const LARGEST_FILE = 256 * 1024;
const RUN_FILE = /^taper-token-[0-9a-f]{16}$/;

/** A failed `NAME=$(...)` leaves a variable empty, and wider credentials must not step in. */
export function variable(env: Variables, name: string): string | undefined {
  const value = env[name]?.trim();
  if (value === "") throw invalid(`${name} is set but empty; give it a value, or unset it`);
  return value;
}

/** The file is read each time, since its writer replaces it before the token expires. */
export function readTokenFile(name: string, path: string): string {
  return withErrorPrefix(name, () => {
    // Node's own complaint would quote the path in full, and it may be the token itself by mistake.
    if (!existsSync(path)) throw invalid(`there is no file ${quote(path)} that this account can reach`);
    if (statSync(path).size > LARGEST_FILE) throw invalid(`${quote(path)} is too large to be a token`);
    const token = decodeText(readFileSync(path)).trim();
    if (!/^[\w.~+/=-]+$/.test(token)) throw invalid(`${quote(path)} must hold one token and nothing else`);
    return token;
  });
}

/** `taper run --renew` names its file after the token that it puts in TAPER_TOKEN. */
export function tokenFileName(firstToken: string): string {
  return `taper-token-${createHash("sha256").update(firstToken).digest("hex").slice(0, 16)}`;
}

/** The file wins, unless a job under `taper run --renew` has put another token in TAPER_TOKEN for one of its steps. */
export function handedToken(env: Variables = process.env): string | (() => string) | undefined {
  const [token, file] = [variable(env, "TAPER_TOKEN"), variable(env, "TAPER_TOKEN_FILE")];
  if (file === undefined) return token;
  const name = basename(file);
  if (token !== undefined && RUN_FILE.test(name) && name !== tokenFileName(token)) return token;
  return () => readTokenFile("TAPER_TOKEN_FILE", file);
}

function identitySource(env: Variables, serverUrl: string, transport: Fetch): Source {
  const token = variable(env, "TAPER_IDENTITY_TOKEN");
  if (token !== undefined) return () => token;
  const file = variable(env, "TAPER_IDENTITY_TOKEN_FILE");
  if (file !== undefined) return () => readTokenFile("TAPER_IDENTITY_TOKEN_FILE", file);
  const { ACTIONS_ID_TOKEN_REQUEST_URL: url, ACTIONS_ID_TOKEN_REQUEST_TOKEN: bearer } = env;
  if (!url || !bearer) {
    throw invalid(
      "TAPER_WORKLOAD needs an identity: set TAPER_IDENTITY_TOKEN or TAPER_IDENTITY_TOKEN_FILE, or on GitHub give the job the permission id-token: write",
    );
  }
  // With the server's own URL as the audience, no other server can replay the identity token.
  const audience = variable(env, "TAPER_IDENTITY_AUDIENCE") ?? serverUrl.replace(/\/+$/, "");
  return () => askGitHub(url, bearer, audience, transport);
}

/** A token wins over a workload, so that a job that was handed one never acts with more. */
export function jobCredentials(
  serverUrl: string,
  transport: Fetch = fetch,
  env: Variables = process.env,
): JobCredentials | undefined {
  const token = handedToken(env);
  if (token !== undefined) return { token };
  const workload = variable(env, "TAPER_WORKLOAD");
  if (workload === undefined) return undefined;
  if (!parseUserName(workload)) throw invalid(`TAPER_WORKLOAD: ${quote(workload)} must be <org>/<name>`);
  return { workload, identityToken: identitySource(env, serverUrl, transport) };
}

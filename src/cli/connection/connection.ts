// How a command reaches the server, and as whom.

import { resolve } from "node:path";
import type { Command } from "commander";
import { type ClientOptions, TaperClient } from "../../client/index.js";
import { type JobCredentials, jobCredentials } from "../../runtime/node/job-credentials.js";
import { baseUrl } from "../../settings/values.js";
import { invalid, withErrorPrefix } from "../../support/errors.js";
import { withoutFinalNewline } from "../../support/text.js";
import { readSecret } from "../input.js";
import { duration, filled, withOutput } from "../options.js";
import type { OutputOptions } from "../output/output.js";
import { advising, shellWord } from "../saved/advice.js";
import { readLogins, type SavedLogin, savedLoginFor } from "../saved/logins.js";
import { exchange, transport } from "./transport.js";

const DEFAULT_URL = "http://127.0.0.1:8080";
/** In seconds: the longest that a timer can be set for. */
const LONGEST_TIMEOUT = 24 * 86_400;

const CREDENTIAL_VARIABLES = [
  "TAPER_TOKEN_FILE",
  "TAPER_TOKEN",
  "TAPER_WORKLOAD",
  "TAPER_USER",
  "TAPER_API_KEY",
];

export interface ConnectionOptions extends OutputOptions {
  readonly url?: string;
  readonly user?: string;
  readonly caCert?: string;
  /** In seconds. */
  readonly timeout?: number;
}

export function withServer(command: Command): Command {
  return command
    .option("--url <url>", `the server; default TAPER_URL, then the current saved one, then ${DEFAULT_URL}`)
    .option("--ca-cert <file>", "trust only this CA for the server; default TAPER_CA_CERT", filled)
    .option(
      "--timeout <duration>",
      "how long to wait for each answer; default 30s, or 10m for a purge",
      duration,
    );
}

export function withConnection(command: Command): Command {
  return withServer(command).option(
    "-u, --user <org/user>",
    "log in with this user's password, even if TAPER_TOKEN is set",
  );
}

/** Adds a command that calls the server and prints the result. */
export function remote(parent: Command, usage: string, description: string): Command {
  return withOutput(withConnection(parent.command(usage).description(description)));
}

/**
 * The name of the first credential variable that is set.
 * An empty one counts, so that no saved login steps in for a failed `TAPER_TOKEN=$(...)`.
 */
export function credentialVariable(): string | undefined {
  return CREDENTIAL_VARIABLES.find((name) => process.env[name] !== undefined);
}

function givenUrl({ url }: ConnectionOptions): string | undefined {
  return url ?? (process.env.TAPER_URL || undefined);
}

export function urlOf(options: ConnectionOptions): string {
  const url = givenUrl(options) ?? readLogins().current ?? DEFAULT_URL;
  return withErrorPrefix("the server's URL", () => baseUrl(url));
}

/**
 * The absolute path of the private CA's file, if there is one.
 * A script that gives both the server and credentials does not get the saved CA, so it depends on nothing that is saved.
 */
export function caCertOf(options: ConnectionOptions): string | undefined {
  const given = options.caCert ?? process.env.TAPER_CA_CERT;
  if (given === "") throw invalid("TAPER_CA_CERT is set but empty");
  if (given !== undefined) return resolve(given);
  return givenUrl(options) && credentialVariable() ? undefined : savedLoginFor(urlOf(options))?.caCert;
}

/** What another process needs to reach the same server. */
export function connectionVariables(options: ConnectionOptions): Record<string, string> {
  const caCert = caCertOf(options);
  return { TAPER_URL: urlOf(options), ...(caCert !== undefined && { TAPER_CA_CERT: caCert }) };
}

/** The saved login, where nothing else gives credentials. */
export function savedLoginOf(options: ConnectionOptions): SavedLogin | undefined {
  return options.user === undefined && !credentialVariable() ? savedLoginFor(urlOf(options)) : undefined;
}

/** Whether `connect` has more to go on than an API key. */
export function hasLogin(options: ConnectionOptions): boolean {
  const inEnvironment = CREDENTIAL_VARIABLES.some((name) => name !== "TAPER_API_KEY" && process.env[name]);
  return options.user !== undefined || inEnvironment || savedLoginOf(options) !== undefined;
}

/** In milliseconds. */
export function timeoutOf({ timeout }: ConnectionOptions): number | undefined {
  return timeout && Math.min(timeout, LONGEST_TIMEOUT) * 1000;
}

/** A client that has no login, only the API key if there is one. */
export function anonymous(options: ConnectionOptions, more: Partial<ClientOptions> = {}): TaperClient {
  return new TaperClient({
    url: urlOf(options),
    apiKey: process.env.TAPER_API_KEY || undefined,
    timeoutMs: timeoutOf(options),
    exchange: more.exchange ?? exchange(caCertOf(options)),
    ...more,
  });
}

/** The token or workload in the environment, unless `--user` overrides it. */
export function jobCredentialsOf(options: ConnectionOptions): JobCredentials | undefined {
  // The platform that gives the identity token is not under the server's private CA.
  return options.user ? undefined : jobCredentials(urlOf(options), transport());
}

/** A job's credentials win over TAPER_USER, so that a job that was handed a token never acts with more. */
export async function connect(options: ConnectionOptions): Promise<TaperClient> {
  const { TAPER_USER = "", TAPER_PASSWORD = "", TAPER_API_KEY } = process.env;
  const job = jobCredentialsOf(options);
  if (job) return anonymous(options, job);
  const user = withoutFinalNewline(options.user ?? TAPER_USER);
  if (user) {
    const password = withoutFinalNewline(TAPER_PASSWORD) || (await readSecret(`Password of ${user}`));
    return anonymous(options, { user, password });
  }
  if (TAPER_API_KEY) return anonymous(options);
  const saved = savedLoginOf(options);
  if (saved)
    return anonymous(options, { token: saved.token, exchange: advising(exchange(caCertOf(options)), saved) });

  const empty = options.user === undefined ? credentialVariable() : "--user";
  if (empty) throw invalid(`no credentials: ${empty} is set but empty`);
  throw invalid(
    `no credentials: set TAPER_TOKEN, TAPER_WORKLOAD, TAPER_USER or TAPER_API_KEY, pass --user, or run: taper auth login --url ${shellWord(urlOf(options))}`,
  );
}

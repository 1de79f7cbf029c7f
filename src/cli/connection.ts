// How a command reaches the server, and as whom.

import type { Command } from "commander";
import { type ClientOptions, TaperClient } from "../client/index.js";

import { baseUrl } from "../settings/values.js";
import { invalid, naming } from "../support/errors.js";
import { readSecret } from "./input.js";
import { withOutput } from "./options.js";
import type { OutputOptions } from "./output.js";

const DEFAULT_URL = "http://127.0.0.1:8080";

export interface ConnectionOptions extends OutputOptions {
  readonly url?: string;
  readonly user?: string;
}

export function withConnection(command: Command): Command {
  return command
    .option("--url <url>", `the server; default TAPER_URL, then ${DEFAULT_URL}`)
    .option("-u, --user <org/user>", "log in with this user's password, even if TAPER_TOKEN is set");
}

/** Adds a command that calls the server and prints the result. */
export function remote(parent: Command, usage: string, description: string): Command {
  return withOutput(withConnection(parent.command(usage).description(description)));
}

export function urlOf({ url }: ConnectionOptions): string {
  return naming("the server's URL", () => baseUrl(url ?? (process.env.TAPER_URL || DEFAULT_URL)));
}

/** A client that has no login, only the API key if there is one. */
export function anonymous(options: ConnectionOptions, more: Partial<ClientOptions> = {}): TaperClient {
  const url = urlOf(options);
  const reach = (request: Request, init: RequestInit): Promise<Response> =>
    fetch(request, init).catch((error: Error) =>
      Promise.reject(new Error(`cannot reach ${url}`, { cause: error.cause ?? error })),
    );
  return new TaperClient({ url, apiKey: process.env.TAPER_API_KEY || undefined, fetch: reach, ...more });
}

/** TAPER_TOKEN wins over TAPER_USER, so that a job that was handed a token never acts with more. */
export async function connect(options: ConnectionOptions): Promise<TaperClient> {
  const { TAPER_TOKEN, TAPER_USER, TAPER_PASSWORD, TAPER_API_KEY } = process.env;
  // A failed `TAPER_TOKEN=$(taper login ...)` leaves it so, and the password's full rights must not step in.
  if (TAPER_TOKEN === "" && !options.user)
    throw invalid("TAPER_TOKEN is set but empty; unset it, or pass --user");
  const user = options.user ?? (TAPER_TOKEN ? undefined : TAPER_USER);
  if (user)
    return anonymous(options, {
      user,
      password: TAPER_PASSWORD || (await readSecret(`Password of ${user}`)),
    });
  if (!TAPER_TOKEN && !TAPER_API_KEY)
    throw invalid("no credentials: set TAPER_TOKEN, TAPER_USER or TAPER_API_KEY, or pass --user");
  return anonymous(options, { token: TAPER_TOKEN });
}

export async function call<Answer = object>(
  options: ConnectionOptions,
  method: string,
  path: string,
  body?: unknown,
): Promise<Answer> {
  return (await connect(options)).request(method, path, body);
}

/** Follows `next` to the last page. */
export async function allPages<Item = object>(
  options: ConnectionOptions,
  path: string,
  query = {},
): Promise<{ items: Item[] }> {
  const client = await connect(options);
  const items: Item[] = [];
  for (let cursor: string | undefined = ""; cursor !== undefined; ) {
    const page: { items: Item[]; next?: string } = await client.request(
      "GET",
      `${path}?${new URLSearchParams({ ...query, cursor })}`,
    );
    items.push(...page.items);
    cursor = page.next;
  }
  return { items };
}

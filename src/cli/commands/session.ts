import { fstatSync } from "node:fs";
import type { Command } from "commander";
import type { Issued } from "../../client/index.js";
import { handedToken } from "../../runtime/node/job-credentials.js";
import { invalid } from "../../support/errors.js";
import { anonymous, type ConnectionOptions, connect, remote } from "../connection/connection.js";
import { noteIfCut } from "../cut-lifetime.js";
import { readToken } from "../input.js";
import { type NarrowingOptions, narrowingOf, withNarrowing } from "../options.js";
import { type Lines, record, show, showing } from "../output/output.js";

/** A lone token is printed bare, for `$(...)`. A pair is two secrets, so it is printed as JSON. */
export function tokenOrPair({ token, refreshToken }: Issued): Lines | undefined {
  return refreshToken === undefined ? [token] : undefined;
}

/** With an empty TAPER_TOKEN, the token may still come on standard input. */
async function ownToken(): Promise<string | undefined> {
  const handed = process.env.TAPER_TOKEN || process.env.TAPER_TOKEN_FILE ? handedToken() : undefined;
  return typeof handed === "function" ? handed() : handed;
}

export function addSessionCommands(program: Command): void {
  withNarrowing(remote(program, "login", "print a new token, no wider than the caller"))
    .option("--refresh", "get a refresh token too, and print both as JSON")
    .action(async (options: ConnectionOptions & NarrowingOptions & { refresh?: boolean }) => {
      const client = await connect(options);
      const asked = { ...narrowingOf(options), refresh: options.refresh };
      await show(options, async () => noteIfCut(client, asked, await client.login(asked)), tokenOrPair);
    });

  remote(
    program,
    "logout [token]",
    "revoke a token and its descendants: TAPER_TOKEN, or with - the one on standard input",
  ).action(async (argument: string | undefined, options: ConnectionOptions) => {
    const own = argument === undefined ? await ownToken() : undefined;
    const variable = process.env.TAPER_TOKEN_FILE ? "TAPER_TOKEN_FILE" : "TAPER_TOKEN";
    if (own && fstatSync(0).isFile())
      throw invalid(`${variable} is set too; to revoke the token on standard input, give -`);
    const token = await readToken(argument ?? own);
    const which = own ? `the token in ${variable}` : "the given token";
    await show(
      options,
      () => anonymous(options).revoke(token),
      () => [`revoked ${which}`],
    );
  });

  remote(program, "whoami", "describe the caller").action(
    showing(async (options: ConnectionOptions) => (await connect(options)).whoami(), record),
  );
}

import { fstatSync } from "node:fs";
import type { Command } from "commander";
import type { Issued } from "../../client/index.js";
import { invalid } from "../../support/errors.js";
import { anonymous, type ConnectionOptions, connect, remote } from "../connection.js";
import { readToken } from "../input.js";
import { type NarrowingOptions, narrowingOf, withNarrowing } from "../options.js";
import { type Lines, record, show } from "../output.js";

/** A lone token is printed bare, for `$(...)`. A pair is two secrets, so it is printed as JSON. */
export function tokenOrPair({ token, refreshToken }: Issued): Lines | undefined {
  return refreshToken === undefined ? [token] : undefined;
}

export function addSessionCommands(program: Command): void {
  withNarrowing(remote(program, "login", "print a new token, no wider than the caller"))
    .option("--refresh", "get a refresh token too, and print both as JSON")
    .action(async (options: ConnectionOptions & NarrowingOptions & { refresh?: boolean }) => {
      const client = await connect(options);
      await show(
        options,
        () => client.login({ ...narrowingOf(options), refresh: options.refresh }),
        tokenOrPair,
      );
    });

  remote(
    program,
    "logout [token]",
    "revoke a token and its descendants: TAPER_TOKEN, or with - the one on standard input",
  ).action(async (argument: string | undefined, options: ConnectionOptions) => {
    const own = argument === undefined ? process.env.TAPER_TOKEN || undefined : undefined;
    if (own && fstatSync(0).isFile())
      throw invalid("TAPER_TOKEN is set too; to revoke the token on standard input, give -");
    const token = await readToken(argument ?? own);
    const which = own ? "the token in TAPER_TOKEN" : "the given token";
    await show(
      options,
      () => anonymous(options).revoke(token),
      () => [`revoked ${which}`],
    );
  });

  remote(program, "whoami", "describe the caller").action(async (options: ConnectionOptions) => {
    await show(options, async () => (await connect(options)).whoami(), record);
  });

  remote(program, "check <method> <path>", "ask whether the caller may make a request; exits 1 if not")
    .option("--sla <sla>", "the SLA that the request is made with")
    .action(async (method: string, path: string, options: ConnectionOptions & { sla?: string }) => {
      const verdict = await show(
        options,
        async () => (await connect(options)).authorize(method.toUpperCase(), path, options.sla),
        ({ allowed, reason }) => [`${allowed ? "yes" : "no"}: ${reason}`],
      );
      if (!verdict.allowed) process.exitCode = 1;
    });
}

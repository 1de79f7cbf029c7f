// `taper auth login --provider`: asks the server how, runs the flow at the provider, and trades the ID token.

import { type Command, Option } from "commander";
import { NAME } from "../../access/names.js";
import { issuedAsAsked } from "../../client/answers.js";
import type { Issued, Narrowing, TaperClient } from "../../client/index.js";
import { invalid } from "../../support/errors.js";
import { validate } from "../../support/schema.js";
import { quote } from "../../support/text.js";
import { ask } from "../../tools/calls.js";
import { filled } from "../options.js";
import type { FlowOptions } from "./provider.js";

export interface SignInOptions extends FlowOptions {
  readonly provider?: string;
}

export function withSignIn(command: Command): Command {
  const provider = new Option("--provider <name>", "sign in with this identity provider of the server's");
  return command
    .addOption(provider.argParser(filled).conflicts("user"))
    .option("--device", "sign in by entering a code on another device")
    .option("--no-browser", "print the provider's URL, and do not open it");
}

/** `client` has no login of its own. */
export async function signIn(
  client: TaperClient,
  provider: string,
  asked: Narrowing,
  options: FlowOptions,
): Promise<Issued> {
  if (!NAME.test(provider)) throw invalid(`--provider: ${quote(provider)} is not a provider's name`);
  const path = `/signin/${provider}`;
  // Loaded only here, so that other commands start fast.
  const { identityTokenFrom, instructionsSchema } = await import("./provider.js");
  const instructions = await ask(client, instructionsSchema, "GET", path);
  const identityToken = await identityTokenFrom(validate(instructionsSchema, instructions), options);
  return client.request("POST", path, { identityToken, ...asked }, issuedAsAsked(asked));
}

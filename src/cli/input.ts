// Secrets come from a prompt, standard input or a file, which keeps them out of shell history and `ps`.

import { readFile } from "node:fs/promises";
import { buffer } from "node:stream/consumers";
import { notice } from "../runtime/node/observing/log.js";
import type { WrittenDocument } from "../settings/document.js";
import { invalid, withErrorPrefix } from "../support/errors.js";
import { parseJson } from "../support/json.js";
import { passwordWarning } from "../support/password-strength.js";
import { decodeText, withoutFinalNewline } from "../support/text.js";

/** "-" is standard input. */
export async function readText(path: string): Promise<string> {
  const bytes = await (path === "-" ? buffer(process.stdin) : readFile(path));
  return withoutFinalNewline(withErrorPrefix(nameOfFile(path), () => decodeText(bytes)));
}

export function nameOfFile(path: string): string {
  return path === "-" ? "standard input" : path;
}

/** Reads a file that a person wrote in YAML or JSON, and names it in any complaint. */
export async function readWritten<Value>(
  path: string,
  read: (document: WrittenDocument) => Value,
): Promise<Value> {
  const text = await readText(path);
  const { readYaml } = await import("../settings/document.js");
  return withErrorPrefix(nameOfFile(path), () => {
    const document = readYaml(text);
    if (document.value === null) throw invalid("it is empty");
    return read(document);
  });
}

/** What a shell reports for a program that Ctrl-C ended. */
const INTERRUPTED = 130;

async function promptHidden(message: string): Promise<string> {
  const { default: password } = await import("@inquirer/password");
  // After Ctrl-D the prompt never settles, and Node runs out of work.
  const endOfInput = new AbortController();
  const abort = (): void => endOfInput.abort();
  process.once("beforeExit", abort);
  try {
    const context = { output: process.stderr, clearPromptOnDone: true, signal: endOfInput.signal };
    return await password({ message: `${message}:` }, context);
  } catch (error) {
    // The prompt reads Ctrl-C as a key, so no signal ends the process.
    if (error instanceof Error && error.name === "ExitPromptError") process.exit(INTERRUPTED);
    throw endOfInput.signal.aborted ? invalid(`${message}: none was given`) : error;
  } finally {
    process.off("beforeExit", abort);
  }
}

/** Reads a line at a terminal, for a value that is not secret. */
export async function promptVisibly(what: string): Promise<string> {
  const { createInterface } = await import("node:readline");
  process.stderr.write(`${what}: `);
  for await (const line of createInterface({ input: process.stdin })) {
    process.stdin.pause();
    return line.trim();
  }
  throw invalid(`${what}: none was given`);
}

/** Prompts without echo at a terminal, and otherwise reads standard input. */
export async function readSecret(what: string): Promise<string> {
  if (process.stdin.readableEnded)
    throw invalid(
      `${what}: standard input gives one secret only, so put your own password in TAPER_PASSWORD`,
    );
  const secret = process.stdin.isTTY ? await promptHidden(what) : await readText("-");
  if (secret === "") throw invalid(`${what}: none was given on standard input`);
  return secret;
}

/** The warning about a weak password comes before the confirmation, while Ctrl-C can still cancel. */
export async function readNewPassword(user?: string): Promise<string> {
  const password = await readSecret(user ? `New password of ${user}` : "New password");
  const warning = passwordWarning(password, "the password");
  if (warning) notice(`warning: ${warning}`);
  if (process.stdin.isTTY && (await promptHidden("Once more")) !== password)
    throw invalid("the two entries differ");
  return password;
}

/**
 * A token given as an argument or read as a secret: bare, or in the JSON that `taper login` writes.
 * Of a pair it is the refresh token, which outlives the other.
 */
export async function readToken(argument: string | undefined): Promise<string> {
  const text = (argument === undefined || argument === "-" ? await readSecret("Token") : argument).trim();
  const { refreshToken, token = refreshToken }: Record<string, unknown> = text.startsWith("{")
    ? Object(parseJson(text))
    : { token: text };
  if (typeof token !== "string") throw invalid("the JSON has no token");
  return typeof refreshToken === "string" ? refreshToken : token;
}

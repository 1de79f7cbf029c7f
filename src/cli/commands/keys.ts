import { existsSync, readFileSync } from "node:fs";
import type { Command } from "commander";
import type { Flags } from "../../runtime/node/settings/configuration.js";
import { newKeyText, rotateKey } from "../../runtime/node/settings/key-rotation.js";
import { SETTING_NAMES } from "../../settings/definitions.js";
import { readKey } from "../../settings/key-material.js";
import { invalid, withErrorPrefix } from "../../support/errors.js";
import { loadKeyRing } from "../../token/key-ring.js";
import { withOutput } from "../options.js";
import { type Lines, type OutputOptions, record, show } from "../output/output.js";
import { configurationOf, withSettings } from "../setting-flags.js";

const KEY_SETTINGS = SETTING_NAMES.filter((name) => name.startsWith("secret"));

async function exportKey(flags: Flags): Promise<object> {
  const [key] = (await loadKeyRing((await configurationOf(flags)).load())) ?? [];
  if (!key) throw invalid("there is no key: neither secretKey nor secretPassword is set");
  return { kty: "oct", kid: key.kid, use: "enc", k: Buffer.from(key.bytes).toString("base64url") };
}

async function newRsaKeyText(): Promise<string> {
  return (await import("../../token/signing-keys.js")).generateRsaKey();
}

/** Like `show`, but refuses to overwrite a file, which may be the only copy of a key. */
async function showKey<Key>(
  options: OutputOptions,
  make: () => Promise<Key>,
  forPeople?: (key: Key) => Lines,
): Promise<void> {
  if (options.output !== undefined && existsSync(options.output)) {
    throw invalid(`${options.output} exists, and replacing a key would lose all that it protects`);
  }
  await show(options, make, forPeople);
}

export function addKeyCommands(program: Command): void {
  const keys = program.command("key").description("make, export and rotate the key for tokens");

  withOutput(keys.command("generate"))
    .description("print a new key, for secretKey or storageKey")
    .option("--rsa", "print an RSA key in PEM instead, for signedTokenKeys")
    .action((options: OutputOptions & { rsa?: boolean }) =>
      showKey(
        options,
        async () => ({ key: options.rsa ? await newRsaKeyText() : newKeyText() }),
        ({ key }) => key.split("\n"),
      ),
    );

  withOutput(withSettings(keys.command("export"), KEY_SETTINGS))
    .description("print the content key as a JWK; whoever has it can open and issue tokens")
    .action((options: Flags & OutputOptions) => showKey(options, () => exportKey(options)));

  withSettings(keys.command("rotate"), KEY_SETTINGS)
    .description("replace secretKey, keeping the old key for opening tokens")
    .option("--now", "drop every old key, which ends every token")
    .option("--to <file>", "take the key in this file, and do not make one")
    .option("--json", "print JSON")
    .action(async (options: Flags & OutputOptions & { now?: boolean; to?: string }) => {
      const { to, now = false } = options;
      const next =
        to === undefined ? readKey(newKeyText()) : withErrorPrefix(to, () => readKey(readFileSync(to)));
      const rotate = async (): Promise<{ kid: string | undefined; previous: string[] }> => {
        const configuration = await configurationOf(options);
        await rotateKey(configuration, next, now);
        const [kid, ...previous] = (await loadKeyRing(configuration.load()))?.map((key) => key.kid) ?? [];
        return { kid, previous };
      };
      await show(options, rotate, (ring) => [...record(ring), "Send SIGHUP to each instance."]);
    });
}

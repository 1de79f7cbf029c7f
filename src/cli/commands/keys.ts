import { readFileSync } from "node:fs";
import type { Command } from "commander";
import { Configuration, type Flags } from "../../runtime/node/configuration.js";
import { createSecretFile } from "../../runtime/node/files.js";
import { newKeyText, rotateKey } from "../../runtime/node/key-files.js";
import { SETTING_NAMES } from "../../settings/definitions.js";
import { readKey } from "../../settings/key-material.js";
import { invalid, naming } from "../../support/errors.js";
import { loadKeyRing } from "../../token/key-ring.js";
import { withOutput } from "../options.js";
import { type OutputOptions, show } from "../output.js";
import { withSettings } from "../setting-flags.js";

const KEY_SETTINGS = SETTING_NAMES.filter((name) => name.startsWith("secret"));

async function exportKey(flags: Flags): Promise<object> {
  const [key] = (await loadKeyRing(new Configuration(flags).load())) ?? [];
  if (!key) throw invalid("there is no key: neither secretKey nor secretPassword is set");
  return { kty: "oct", kid: key.kid, use: "enc", k: Buffer.from(key.bytes).toString("base64url") };
}

export function addKeyCommands(program: Command): void {
  const keys = program.command("key").description("make, export and rotate the key for tokens");

  withOutput(keys.command("generate").description("print a new key, for secretKey or storageKey")).action(
    async (options: OutputOptions) => {
      const [key, { output, json }] = [newKeyText(), options];
      if (output === undefined)
        await show(
          options,
          async () => ({ key }),
          () => [key],
        );
      else if (!createSecretFile(output, `${json ? JSON.stringify({ key }) : key}\n`)) {
        throw invalid(`${output} exists, and replacing a key would lose all that it protects`);
      }
    },
  );

  withOutput(withSettings(keys.command("export"), KEY_SETTINGS))
    .description("print the content key as a JWK; whoever has it can open and issue tokens")
    .action(async (options: Flags & OutputOptions) => {
      await show(
        options,
        () => exportKey(options),
        () => undefined,
      );
    });

  withOutput(withSettings(keys.command("rotate"), ["secretsDir"]))
    .description("replace secretKey, keeping the old key for opening tokens")
    .option("--now", "drop every old key, which ends every token")
    .option("--to <file>", "take the key in this file, and do not make one")
    .action(async (options: Flags & OutputOptions & { now?: boolean; to?: string }) => {
      const { to, now = false } = options;
      const next = to === undefined ? readKey(newKeyText()) : naming(to, () => readKey(readFileSync(to)));
      await show(
        options,
        async () => ({ previousKeys: await rotateKey(new Configuration(options), next, now) }),
        ({ previousKeys }) => [
          `secretKey is new; old keys kept: ${previousKeys}. Send SIGHUP to each instance.`,
        ],
      );
    });
}

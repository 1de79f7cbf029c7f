import { type Command, Option } from "commander";
import { DEFINITIONS, SETTING_NAMES, type SettingName } from "../settings/definitions.js";

/** A flag for each setting: `--secrets-dir`, or as the setting is spelt, `--secretsDir`. */
export function withSettings(command: Command, names: readonly SettingName[] = SETTING_NAMES): Command {
  for (const name of names) {
    const { help, fallback } = DEFINITIONS[name];
    const kebab = name.replace(/[A-Z]/g, "-$&").toLowerCase();
    const isSwitch = fallback === "true" || fallback === "false";
    for (const flag of new Set([kebab, name])) {
      const option = new Option(
        `--${flag} ${isSwitch ? "[boolean]" : "<value>"}`,
        fallback ? `${help} (default: ${fallback})` : help,
      );
      command.addOption((isSwitch ? option.preset("true") : option).hideHelp(flag !== kebab));
    }
  }
  return command;
}

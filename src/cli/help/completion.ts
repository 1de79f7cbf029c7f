// Completion scripts, written from the command tree. They hold all that they need, so a Tab starts no process.

import { Argument, type Command } from "commander";
import { printLines } from "../output/output.js";
import { commandsOf, fullName } from "./tree.js";

interface Word {
  readonly text: string;
  readonly description: string;
}

interface Flag extends Word {
  readonly short: string | undefined;
  readonly takes: "nothing" | "file" | "text";
}

/** What may follow one command. */
interface Place {
  readonly name: string;
  /** Its subcommands, or the choices of its argument. */
  readonly words: readonly Word[];
  readonly flags: readonly Flag[];
  readonly takesFiles: boolean;
}

/** Names of values that may be paths. Every setting's flag takes a `<value>`. */
const PATH_LIKE = /^(file|value|command|from|to|a|b)$/i;

function placeOf(command: Command): Place {
  const help = command.createHelp();
  const choices = command.registeredArguments.flatMap(({ argChoices = [] }) => argChoices);
  return {
    name: fullName(command),
    words: [
      ...command.commands.map((child) => ({ text: child.name(), description: child.description() })),
      ...choices.map((text) => ({ text, description: text })),
    ],
    flags: help.visibleOptions(command).map(({ long = "", short, description, required, flags }) => {
      const isPath = PATH_LIKE.test(/<(.*)>/.exec(flags)?.[1] ?? "");
      return { text: long, short, description, takes: isPath ? "file" : required ? "text" : "nothing" };
    }),
    takesFiles: command.registeredArguments.some((argument) => PATH_LIKE.test(argument.name())),
  };
}

const quoted = (text: string): string => `'${text.replaceAll("'", "'\\''")}'`;
const fishQuoted = (text: string): string => `'${text.replace(/['\\]/g, "\\$&")}'`;

/** The arms of a `case` on the command's name, which bash and zsh read alike. */
function arms(places: readonly Place[], spell: (word: Word) => string): string {
  const arm = ({ name, words, flags, takesFiles }: Place): string => {
    const taking = (kind: Flag["takes"]): string =>
      flags.flatMap(({ text, short, takes }) => (takes === kind ? [text, short ?? []].flat() : [])).join(" ");
    return `    ${quoted(name)})
      choices=(${words.map(spell).join(" ")})
      flags=(${flags.map(spell).join(" ")})
      file_flags=' ${taking("file")} ' text_flags=' ${taking("text")} ' files=${takesFiles} ;;`;
  };
  return places.map(arm).join("\n");
}

const anyName = (places: readonly Place[]): string => places.map(({ name }) => quoted(name)).join("|");

function bash(places: readonly Place[]): string {
  return `_taper() {
  local name=taper word file_flags text_flags files choices flags
  local current=\${COMP_WORDS[COMP_CWORD]} previous=\${COMP_WORDS[COMP_CWORD-1]}
  COMPREPLY=()
  for word in "\${COMP_WORDS[@]:1:COMP_CWORD-1}"; do
    case "$name $word" in
      ${anyName(places)}) name="$name $word" ;;
      *' --') compopt -o default 2>/dev/null; return ;;
    esac
  done
  case $name in
${arms(places, ({ text }) => text)}
  esac
  # Bash makes three words of --flag=value.
  if [[ $current == = ]]; then current=; elif [[ $previous == = ]]; then previous=\${COMP_WORDS[COMP_CWORD-2]}; fi
  if [[ $text_flags == *" $previous "* ]]; then :
  elif [[ $file_flags == *" $previous "* ]]; then compopt -o default 2>/dev/null
  elif [[ $current == -* ]]; then COMPREPLY=($(compgen -W "\${flags[*]}" -- "$current"))
  elif $files; then compopt -o default 2>/dev/null
  else COMPREPLY=($(compgen -W "\${choices[*]}" -- "$current"))
  fi
}
complete -F _taper taper`;
}

function zsh(places: readonly Place[]): string {
  return `#compdef taper
_taper() {
  local name=taper word file_flags text_flags files previous=$words[CURRENT-1]
  local -a choices flags
  for word in "\${(@)words[2,CURRENT-1]}"; do
    case "$name $word" in
      ${anyName(places)}) name="$name $word" ;;
      *' --') _files; return ;;
    esac
  done
  case $name in
${arms(places, ({ text, description }) => quoted(`${text}:${description}`))}
  esac
  if [[ $PREFIX == --*=* ]]; then previous=\${PREFIX%%=*}; compset -P 1 '*='; fi
  if [[ $text_flags == *" $previous "* ]]; then _message value
  elif [[ $file_flags == *" $previous "* ]]; then _files
  elif [[ $PREFIX == -* ]]; then _describe flag flags
  elif $files; then _files
  else _describe command choices
  fi
}
# Found through fpath, this file is the function's body. Otherwise it was sourced.
if [[ $funcstack[1] == _taper ]]; then _taper "$@"; else compdef _taper taper; fi`;
}

function fish(places: readonly Place[]): string {
  const valueSwitch = { nothing: "", file: " -r -F", text: " -x" };
  const lines = places.flatMap(({ name, words, flags, takesFiles }) => {
    const start = `complete -c taper -n ${fishQuoted(`__taper_at "${name}"`)}`;
    return [
      ...words.map(({ text, description }) => `${start} -a ${text} -d ${fishQuoted(description)}`),
      ...flags.map(
        ({ text, short, takes, description }) =>
          `${start} -l ${text.slice(2)}${short ? ` -s ${short.slice(1)}` : ""}${valueSwitch[takes]} -d ${fishQuoted(description)}`,
      ),
      ...(takesFiles ? [`${start} -F`] : []),
    ];
  });
  return `function __taper_at
  set -l name taper
  for word in (commandline -opc)[2..-1]
    test "$word" = --; and break
    contains -- "$name $word" ${places.map(({ name }) => fishQuoted(name)).join(" ")}; and set name "$name $word"
  end
  test "$name" = "$argv[1]"
end
complete -c taper -f
${lines.join("\n")}`;
}

const SHELLS = { bash, zsh, fish };

export function addCompletionCommand(program: Command): void {
  program
    .command("completion")
    .description("print a script that completes commands and flags")
    .addArgument(new Argument("<shell>").choices(Object.keys(SHELLS)))
    .action(async (shell: keyof typeof SHELLS) => {
      const script = SHELLS[shell](commandsOf(program).map(placeOf));
      await printLines(script.split("\n"));
    });
}

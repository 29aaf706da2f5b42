// Holds the variables in force at one point of a render.
import { type Dict, dictOf, follow, type Value } from "./values.js";

/** The variable that shows all the others as JSON. */
export const CONTEXT_DUMP = "__tera_context";

export class Frame {
  private readonly variables: Dict;

  /** `loop` holds `index`, `first` and the like, and is absent unless the frame is one turn of a loop. */
  constructor(
    variables: Iterable<[string, Value]>,
    private readonly outer?: Frame,
    private readonly loop?: Dict,
  ) {
    this.variables = new Map(variables);
  }

  /** As in Tera, a path that leads nowhere in one frame is tried again in the next one out. */
  find(name: string, keys: string[]): Value | undefined {
    for (let frame: Frame | undefined = this; frame; frame = frame.outer) {
      const isLoopField = name === "loop" && keys.length > 0 && frame.loop;
      const value = follow(isLoopField ? frame.loop : frame.variables.get(name), keys);
      if (value !== undefined) return value;
    }
    return undefined;
  }

  /** A global variable outlives loops, but not the macro or the included template that sets it. */
  set(name: string, value: Value, global: boolean): void {
    if (global && this.loop && this.outer) this.outer.set(name, value, true);
    else this.variables.set(name, value);
  }

  visible(): Dict {
    return dictOf([...(this.outer?.visible() ?? []), ...this.variables]);
  }
}

// Notices each place where Liquid renders a missing variable as nothing.
import {
  AssignTag,
  type Context,
  EchoTag,
  evalToken,
  ForTag,
  type Liquid,
  Output,
  TablerowTag,
  type Template,
  Token,
  TypeGuards,
  toValueSync,
  type Value,
} from "liquidjs";

/** liquidjs records no file for a variable, so `owner` is the tag or filter that holds it. */
export type OnBlank = (variable: Token, owner: Token) => void;

/** `strictVariables` lost because it stops the render, and also at an `unless` or a `case`. */
export function watchForBlanks(template: Template, onBlank: OnBlank): void {
  if (template instanceof Output || template instanceof EchoTag) {
    for (const value of template.arguments()) watchValue(value as Value, template.token, onBlank);
  } else if (template instanceof AssignTag) {
    // A bare `assign` passes the absence on, and the warning comes where the new name is shown.
    for (const value of template.arguments())
      if ((value as Value).filters.length) watchValue(value as Value, template.token, onBlank);
  } else if (template instanceof TablerowTag || (template instanceof ForTag && template.elseTemplates.length === 0)) {
    const { collection } = template;
    const render = template.render.bind(template);
    template.render = (context, emitter) => {
      if (isVariable(collection) && toValueSync(evalToken(collection, context)) === undefined)
        onBlank(collection, template.token);
      return render(context, emitter);
    };
  }
}

function watchValue({ initial, filters }: Value, owner: Token, onBlank: OnBlank): void {
  const [variable, ...others] = initial.postfix;
  if (!isVariable(variable) || others.length > 0) return;
  // `size` and `type` are ways to ask whether there is anything.
  if (filters.some(({ name }) => ["default", "size", "type"].includes(name))) return;
  const evaluate = initial.evaluate.bind(initial);
  initial.evaluate = (context: Context, lenient?: boolean) => {
    const value = toValueSync(evaluate(context, lenient));
    if (value === undefined) onBlank(variable, owner);
    return value;
  };
}

/** A filter's arguments can be missing too, as in `| append: unit`. */
export function watchFilterArguments(liquid: Liquid, onBlank: OnBlank): void {
  for (const [name, filter] of Object.entries(liquid.filters)) {
    if (typeof filter !== "function" || name === "default") continue;
    liquid.registerFilter(name, function (value, ...rest) {
      for (const [index, argument] of this.token.args.entries()) {
        if (rest[index] === undefined && isVariable(argument)) onBlank(argument, this.token);
      }
      return filter.call(this, value, ...rest);
    });
  }
}

function isVariable(token: unknown): token is Token {
  return token instanceof Token && TypeGuards.isPropertyAccessToken(token);
}

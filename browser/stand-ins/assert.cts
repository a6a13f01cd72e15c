/** All that nact uses of `assert`. */
module.exports = (holds: unknown, message = 'An assertion of nact failed.'): void => {
  if (!holds) throw new Error(message);
};

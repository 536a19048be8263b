script=$0
[ -L "$script" ] && script=$(readlink -f -- "$script")
case $script in */*) ;; *) script=./$script ;; esac
top=$(CDPATH='' cd -P -- "${script%/*}/.." && pwd -P) || exit
case $top in *[:\;]*)
    printf 'Error: %s: move this folder to a path with no colon or semicolon\n' "$top" >&2
    exit 2
esac

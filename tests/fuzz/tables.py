from streamproc.decoding.decoder import Decoder
from streamproc.decoding.options import InputFormat
from streamproc.files.options import FileFormat
from streamproc.files.source import FileSource
from streamproc.settings import Settings
from streamproc.support.options import without_environment

_SETTINGS, _FILE_FORMAT = without_environment(Settings), without_environment(FileFormat)


def records_of(path, text, features=()):
    path.write_bytes(text.encode())
    decoder = Decoder(InputFormat.standard().model_copy(update={"features": tuple(features)}), _SETTINGS)
    with FileSource(path, lambda note: None, decoder, _FILE_FORMAT) as source:
        return list(source)
